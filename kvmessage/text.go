package kvmessage

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"strconv"
	"unicode/utf8"
)

// whitespace is what XML counts as such.
const whitespace = " \t\r\n"

func isSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\t' || c == '\r' }

// isChar reports whether XML 1.0 can carry r, raw or as a reference.
func isChar(r rune) bool {
	if r < ' ' {
		return r == '\t' || r == '\n' || r == '\r'
	}
	return r < 0xD800 || 0xE000 <= r && r <= 0xFFFD || 0x10000 <= r && r <= utf8.MaxRune
}

// firstChar decodes the character that begins p, and reports whether XML can carry it.
func firstChar(p []byte) (r rune, size int, ok bool) {
	r, size = utf8.DecodeRune(p)
	return r, size, isChar(r) && (r != utf8.RuneError || size > 1)
}

// isPlain reports whether c is ASCII that stands for itself in text.
func isPlain(c byte) bool {
	return ' ' <= c && c < utf8.RuneSelf && c != '&' && c != '<' && c != '>'
}

// plainPrefix counts the plain bytes that begin p, eight at a time.
func plainPrefix(p []byte) int {
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	rest := p
	for ; len(rest) >= 8; rest = rest[8:] {
		// Each term sets the top bit of the bytes that it looks for. A borrow can
		// mark a plain byte too, but only after one that is not.
		w := binary.LittleEndian.Uint64(rest)
		control := w - ' '*ones
		ampersand := (w ^ '&'*ones) - ones
		angle := ((w | ('<'^'>')*ones) ^ '>'*ones) - ones
		if marks := (w | control | ampersand | angle) & tops; marks != 0 {
			return len(p) - len(rest) + bits.TrailingZeros64(marks)/8
		}
	}
	for len(rest) > 0 && isPlain(rest[0]) {
		rest = rest[1:]
	}
	return len(p) - len(rest)
}

// appendEscaped appends text as ASCII character data, and returns what is left
// of it. It stops at a character that XML cannot carry, or once escapes have
// added more than allowance bytes.
func appendEscaped(buf, text []byte, allowance int) (out, rest []byte) {
	for {
		n := plainPrefix(text)
		buf, text = append(buf, text[:n]...), text[n:]
		if len(text) == 0 {
			return buf, nil
		}
		r, size, ok := firstChar(text)
		if !ok || allowance < 0 {
			return buf, text
		}
		before := len(buf)
		if r == '\n' || r == '\t' {
			buf = append(buf, byte(r))
		} else {
			buf = appendReference(buf, r)
		}
		allowance -= len(buf) - before - size
		text = text[size:]
	}
}

func appendReference(buf []byte, r rune) []byte {
	switch r {
	case '&':
		return append(buf, "&amp;"...)
	case '<':
		return append(buf, "&lt;"...)
	case '>':
		return append(buf, "&gt;"...)
	}
	return append(strconv.AppendInt(append(buf, "&#"...), int64(r), 10), ';')
}

// unescape returns a copy of character data with its references resolved. It
// gives up on what takes a full parser to judge: a raw CR or '>', or an error.
func unescape(raw []byte) (text []byte, ok bool) {
	text = make([]byte, 0, len(raw))
	for {
		n := plainPrefix(raw)
		text, raw = append(text, raw[:n]...), raw[n:]
		if len(raw) == 0 {
			break
		}
		r, size, ok := firstChar(raw)
		switch r {
		case '&':
			r, size = reference(raw)
			ok = isChar(r)
		case '\r', '>':
			ok = false
		}
		if !ok {
			return nil, false
		}
		text, raw = utf8.AppendRune(text, r), raw[size:]
	}
	if len(text) < cap(text)/4*3 {
		text = bytes.Clone(text) // whoever keeps it accounts for its length alone
	}
	return text, true
}

// reference decodes the reference that begins p. It returns 0, which is no
// character, if there is none.
func reference(p []byte) (r rune, size int) {
	end := 1
	for end < len(p) && p[end] != ';' && p[end] != '&' {
		end++
	}
	if end == len(p) || p[end] != ';' {
		return 0, 0
	}
	name := p[1:end]
	switch string(name) {
	case "amp":
		r = '&'
	case "lt":
		r = '<'
	case "gt":
		r = '>'
	case "quot":
		r = '"'
	case "apos":
		r = '\''
	default:
		r = codePoint(name)
	}
	return r, end + 1
}

// codePoint reads #233 or #xE9, and returns 0 for anything else.
func codePoint(name []byte) rune {
	if len(name) < 2 || name[0] != '#' {
		return 0
	}
	digits, base := name[1:], 10
	if digits[0] == 'x' {
		digits, base = digits[1:], 16
	}
	n, err := strconv.ParseUint(string(digits), base, 31)
	if err != nil {
		return 0
	}
	return rune(n)
}
