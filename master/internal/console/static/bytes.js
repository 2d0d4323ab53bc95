// Keys and values are bytes. They become text only to be shown, and are never read back from that.

const strict = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
const hex = (byte) => byte.toString(16).padStart(2, "0");
const printable = (byte) => byte >= 0x20 && byte < 0x7f;

/** @param {string} text */
export const fromText = (text) => new TextEncoder().encode(text);

/** @param {string} text */
export const fromBase64 = (text) => Uint8Array.from(atob(text), (c) => c.charCodeAt(0));

/**
 * @param {Uint8Array} bytes
 * @returns {string | null} null unless the bytes are UTF-8
 */
export function toText(bytes) {
  try {
    return strict.decode(bytes);
  } catch {
    return null;
  }
}

/** @param {Uint8Array} bytes */
export const percentEncode = (bytes) =>
  Array.from(bytes, (byte) => String.fromCharCode(byte)).join("").replace(/[^\w.~-]/g, (c) => "%" + hex(c.charCodeAt(0)));

/**
 * Returns a key on one line, with escapes for what would not be seen.
 * @param {Uint8Array} key
 */
export function spell(key) {
  const text = toText(key);
  if (text === null) return Array.from(key, (byte) => (printable(byte) ? String.fromCharCode(byte) : "\\x" + hex(byte))).join("");
  return text.replace(/[\p{Cc}\p{Bidi_Control}\u200b\u2028\u2029\ufeff]/gu, (c) => `\\u{${hex(c.codePointAt(0))}}`);
}

const MAX_EDITED = 128 << 10;
const TEXT_PREVIEW = 4096;
const HEX_PREVIEW = 256;
const HEX_ROW = 8;

function hexDump(bytes) {
  const rows = [];
  for (let at = 0; at < bytes.length; at += HEX_ROW) {
    const row = [...bytes.subarray(at, at + HEX_ROW)];
    const letters = row.map((byte) => (printable(byte) ? String.fromCharCode(byte) : "·")).join("");
    rows.push(`${hex(at)}  ${row.map(hex).join(" ").padEnd(3 * HEX_ROW)} ${letters}`);
  }
  return rows.join("\n");
}

/**
 * Returns a value's text, and why it is only a preview if saving it would not give the same bytes.
 * @param {Uint8Array} value
 * @returns {{text: string, preview?: string}}
 */
export function present(value) {
  const text = toText(value);
  if (text === null || /[\0-\x08\x0e-\x1f]/.test(text)) {
    const preview = value.length > HEX_PREVIEW ? `Binary: the first ${HEX_PREVIEW} bytes.` : "Binary.";
    return { text: hexDump(value.subarray(0, HEX_PREVIEW)), preview };
  }
  if (value.length > MAX_EDITED) return { text: text.slice(0, TEXT_PREVIEW), preview: "Too large to edit: this is its start." };
  if (text.includes("\r")) return { text, preview: "Editing would lose its carriage returns." };
  return { text };
}
