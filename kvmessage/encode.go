package kvmessage

import (
	"encoding/base64"
	"math"
	"slices"
	"strconv"
	"unicode/utf8"
)

const (
	declaration = `<?xml version="1.0" encoding="UTF-8"?>`
	base64Attr  = ` encoding="base64"`
)

// MaxSize returns the bound on a message that admits a key and a value of the
// given sizes with every byte escaped.
func MaxSize(maxKey, maxValue int) int {
	const envelope = 16 << 10 // tags, attributes, the other children, indentation
	return len("&#127;")*(maxKey+maxValue) + envelope
}

// Append appends m to buf in the compact form of the extended exchange: ASCII,
// with no declaration. Keys and values arrive exactly, in base64 if need be. In
// the other fields, which are text, U+FFFD replaces what XML cannot carry.
func (m *KVMessage) Append(buf []byte) []byte {
	buf = append(slices.Grow(buf, m.likelySize()), "<KVMessage"...)
	buf = appendAttr(buf, ` type="`, string(m.Type))
	buf = appendAttr(buf, ` id="`, m.ID)
	buf = appendAttr(buf, ` code="`, string(m.Code))
	buf = appendAttr(buf, ` mode="`, string(m.Mode))
	buf = appendUintAttr(buf, ` version="`, m.Version)
	buf = appendIntAttr(buf, ` expires="`, m.Expires)
	buf = appendUintAttr(buf, ` position="`, m.Position)
	buf = appendUintAttr(buf, ` floor="`, m.Floor)
	buf = append(buf, '>')

	buf = appendBytes(buf, "Key", m.Key)
	buf = appendBytes(buf, "Value", m.Value)
	buf = appendString(buf, "Message", m.Message)
	buf = appendString(buf, "TPCOpId", m.TPCOpId)
	buf = appendOps(buf, m.Ops)
	for i := range m.Participants {
		buf = m.Participants[i].append(buf)
	}
	for i := range m.Entries {
		buf = m.Entries[i].append(buf)
	}
	buf = appendString(buf, "Body", m.Body)
	return append(buf, "</KVMessage>"...)
}

// likelySize lets a buffer grow once for a message of many entries.
func (m *KVMessage) likelySize() int {
	const markup = len(`<Entry version="1099511627777"><Key></Key><Value></Value></Entry>`)
	size := markup + len(m.Key) + len(m.Value)
	for i := range m.Entries {
		size += markup + len(m.Entries[i].Key) + len(m.Entries[i].Value)
	}
	return size
}

// AppendClassic appends m to buf in the form of the classic exchange: the
// declaration, then only Type, Key, Value, Message and TPCOpId. If XML cannot
// carry the key or the value, it returns buf as it was and an error.
func (m *KVMessage) AppendClassic(buf []byte) ([]byte, error) {
	out := append(buf, declaration+"<KVMessage"...) //nolint:gocritic // buf keeps its length for the errors below
	out = append(appendAttr(out, ` type="`, string(m.Type)), '>')
	out, ok := appendText(out, "Key", m.Key, math.MaxInt)
	if !ok {
		return buf, errKeyNotText
	}
	if out, ok = appendText(out, "Value", m.Value, math.MaxInt); !ok {
		return buf, errValueNotText
	}
	out = appendString(out, "Message", m.Message)
	out = appendString(out, "TPCOpId", m.TPCOpId)
	return append(out, "</KVMessage>"...), nil
}

func (e *Entry) append(buf []byte) []byte {
	buf = append(buf, "<Entry"...)
	buf = appendAttr(buf, ` op="`, string(e.Op))
	buf = appendUintAttr(buf, ` version="`, e.Version)
	buf = appendIntAttr(buf, ` expires="`, e.Expires)
	buf = appendUintAttr(buf, ` ttl="`, e.TTL)
	buf = append(buf, '>')
	buf = appendBytes(buf, "Key", e.Key)
	buf = appendBytes(buf, "Value", e.Value)
	return append(buf, "</Entry>"...)
}

func (p *Participant) append(buf []byte) []byte {
	buf = append(buf, "<Participant"...)
	buf = appendUintAttr(buf, ` id="`, p.ID)
	buf = appendUintAttr(buf, ` admitted="`, p.Admitted)
	buf = appendUintAttr(buf, ` position="`, p.Position)
	return append(buf, "/>"...)
}

func appendOps(buf []byte, ops []uint64) []byte {
	if len(ops) == 0 {
		return buf
	}
	buf = strconv.AppendUint(append(buf, "<Ops>"...), ops[0], 10)
	for _, op := range ops[1:] {
		buf = strconv.AppendUint(append(buf, ' '), op, 10)
	}
	return append(buf, "</Ops>"...)
}

// appendBytes appends a key or value: as text, unless XML cannot carry it or
// escapes would add half again to its size, where base64 adds a third.
func appendBytes(buf []byte, name string, data []byte) []byte {
	buf, ok := appendText(buf, name, data, len(data)/2+2*len(base64Attr))
	if ok {
		return buf
	}
	buf = append(append(append(buf, '<'), name...), base64Attr+">"...)
	return appendEndTag(base64.StdEncoding.AppendEncode(buf, data), name)
}

// appendText appends an element that holds exactly data, or else nothing.
func appendText(buf []byte, name string, data []byte, allowance int) (out []byte, ok bool) {
	if data == nil {
		return buf, true
	}
	out, rest := appendEscaped(appendStartTag(buf, name), data, allowance)
	if len(rest) > 0 {
		return out[:len(buf)], false
	}
	return appendEndTag(out, name), true
}

func appendString(buf []byte, name, text string) []byte {
	if text == "" {
		return buf
	}
	buf = appendStartTag(buf, name)
	for _, r := range text {
		if r == '\n' || r == '\t' || r < utf8.RuneSelf && isPlain(byte(r)) {
			buf = append(buf, byte(r))
		} else {
			buf = appendReference(buf, orReplacement(r))
		}
	}
	return appendEndTag(buf, name)
}

// appendAttr takes the attribute as far as its opening quote. It escapes tabs
// and newlines too, which a parser would turn into spaces.
func appendAttr(buf []byte, opening, value string) []byte {
	if value == "" {
		return buf
	}
	buf = append(buf, opening...)
	for _, r := range value {
		if r != '"' && r < utf8.RuneSelf && isPlain(byte(r)) {
			buf = append(buf, byte(r))
		} else {
			buf = appendReference(buf, orReplacement(r))
		}
	}
	return append(buf, '"')
}

func appendUintAttr(buf []byte, opening string, n uint64) []byte {
	if n == 0 {
		return buf
	}
	return append(strconv.AppendUint(append(buf, opening...), n, 10), '"')
}

func appendIntAttr(buf []byte, opening string, n int64) []byte {
	if n == 0 {
		return buf
	}
	return append(strconv.AppendInt(append(buf, opening...), n, 10), '"')
}

func appendStartTag(buf []byte, name string) []byte {
	return append(append(append(buf, '<'), name...), '>')
}

func appendEndTag(buf []byte, name string) []byte {
	return append(append(append(buf, "</"...), name...), '>')
}

func orReplacement(r rune) rune {
	if isChar(r) {
		return r
	}
	return utf8.RuneError
}
