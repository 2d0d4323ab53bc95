// Looking up, saving and deleting one key. Every write is conditional on what was loaded.

import * as api from "./api.js";
import { fromText, present, spell, toText } from "./bytes.js";
import { byId, confirmed, say, setText } from "./dom.js";
import { moment, size } from "./format.js";
import { withNames } from "./names.js";
import { markKey } from "./ring.js";

const [panel, keyField, valueField, ttlField, note] = ["editor-panel", "key", "value", "ttl", "editor-note"].map(byId);

/**
 * The key in hand, until its field is edited: the field cannot hold every key.
 * @type {{key: Uint8Array, stored: api.Stored | null} | null}
 */
let loaded = null;

/** Announces "change" after each write. */
export const writes = new EventTarget();

const currentKey = () => loaded?.key ?? fromText(keyField.value);

/** @param {typeof loaded} record */
function hold(record) {
  loaded = record;
  const stored = record?.stored;
  const expiry = stored?.expires ? ` · expires ${moment(stored.expires)}` : "";
  setText(byId("record-facts"), stored ? `${size(stored.value.length)} · version ${stored.version}${expiry}` : "");
  ttlField.placeholder = stored?.expires ? "as it is" : "never, or 5m";
  byId("delete").disabled = !stored;
  byId("conflict").hidden = true;
}

/** @param {{text: string, preview?: string}} shown */
function showValue({ text, preview }) {
  valueField.value = text;
  valueField.readOnly = byId("save").disabled = Boolean(preview);
  byId("preview").hidden = !preview;
  setText(byId("preview-reason"), preview ?? "");
}

/** Runs one action at a time, and keeps the fields still meanwhile, so that no answer meets another key. */
async function act(action) {
  if (panel.ariaBusy === "true") return;
  panel.ariaBusy = "true";
  keyField.readOnly = true;
  say(note, "Working…");
  try {
    await action();
  } catch (error) {
    say(note, withNames(error.message), "bad");
  } finally {
    panel.ariaBusy = "false";
    keyField.readOnly = false;
  }
}

async function load(key) {
  const stored = await api.get(key);
  hold({ key, stored });
  keyField.value = spell(key);
  ttlField.value = "";
  showValue(stored ? present(stored.value) : { text: "" });
  byId("download").href = api.keyURL(key);
  markKey(key);
  const escaped = spell(key) !== toText(key);
  say(note, !stored ? "No such key. Saving creates it." : escaped ? "Loaded. The key is shown with escapes." : "Loaded.");
}

async function showConflict(key, expected) {
  const theirs = await api.get(key);
  const what = !theirs ? "has been deleted, or has expired" : expected === null ? "exists already" : "has changed since it was loaded";
  say(note, `Conflict: the key ${what}. Nothing was saved.${theirs ? " It now holds:" : ""}`, "warn");
  setText(byId("theirs"), theirs ? present(theirs.value).text : "");
  byId("theirs").hidden = !theirs;
  setText(byId("overwrite"), theirs ? "Save mine over it" : "Create it again");
  byId("overwrite").onclick = () => act(() => save(theirs));
  byId("conflict").hidden = false;
}

/** @param {api.Stored | null} over what must be there */
async function save(over) {
  const [key, value, ttl] = [currentKey(), fromText(valueField.value), ttlField.value.trim()];
  const expected = over?.version ?? null;
  markKey(key);
  let version;
  try {
    version = await api.put(key, value, expected, ttl);
  } catch (error) {
    if (error.status === 412) return showConflict(key, expected);
    throw error;
  }
  // Only the master knows when a new time to live ends.
  const expires = ttl ? (await api.get(key).catch(() => null))?.expires : over?.expires;
  hold({ key, stored: { value, version, expires: expires ?? null } });
  ttlField.value = "";
  say(note, "Saved.", "good");
  writes.dispatchEvent(new Event("change"));
}

async function remove({ key, stored }) {
  try {
    await api.remove(key, stored.version);
  } catch (error) {
    if (error.status === 412) return say(note, "Conflict: the key has changed since it was loaded. Nothing was deleted.", "warn");
    throw error;
  }
  hold({ key, stored: null });
  showValue({ text: "" });
  keyField.focus();
  say(note, "Deleted.", "good");
  writes.dispatchEvent(new Event("change"));
}

/** @param {Uint8Array} key */
export async function openKey(key) {
  await act(() => load(key));
  panel.scrollIntoView({ block: "nearest" });
}

keyField.oninput = () => {
  hold(null);
  if (valueField.readOnly) showValue({ text: "" });
  say(note, "");
};
byId("lookup").onsubmit = (event) => {
  event.preventDefault();
  act(() => load(currentKey()));
};
byId("editor").onsubmit = (event) => {
  event.preventDefault();
  if (keyField.reportValidity()) act(() => save(loaded?.stored ?? null));
};
valueField.onkeydown = (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) byId("save").click();
};
byId("replace").onclick = () => {
  showValue({ text: "" });
  valueField.focus();
};
byId("delete").onclick = async () => {
  const record = loaded;
  if (await confirmed({ title: "Delete this key?", text: spell(record.key), action: "Delete" })) act(() => remove(record));
};
hold(null);
