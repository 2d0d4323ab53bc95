package kvmessage

import (
	"bytes"
	"encoding/base64"
	"math"
	"math/bits"
	"slices"

	"github.com/tandemkv/tandem/internal/spare"
)

// javaDeclaration is how the classic Java clients begin a message.
const javaDeclaration = `<?xml version="1.0" encoding="UTF-8" standalone="no"?>`

// decodeCompact is the fast path. If p begins with a whole message in the form
// that we write, it decodes that into m and returns its size. Otherwise it
// returns 0 and leaves rubbish in m: it never judges, [decodeTree] does.
func decodeCompact(p []byte, m *KVMessage) int {
	*m = KVMessage{}
	c := cursor{data: p}
	_ = c.accept(declaration) || c.accept(javaDeclaration)
	if !c.accept(`<KVMessage type="`) {
		return 0
	}
	m.Type = typeNamed(c.word())
	if c.accept(` id="`) {
		m.ID = string(c.word())
	}
	if c.accept(` code="`) {
		m.Code = Code(c.word())
	}
	if c.accept(` mode="`) {
		m.Mode = Mode(c.word())
	}
	m.Version, m.Expires = c.record()
	if c.accept(` position="`) {
		m.Position = c.quotedNumber()
	}
	if c.accept(` floor="`) {
		m.Floor = c.quotedNumber()
	}
	c.expect(">")

	m.Key, m.Value = c.pair()
	if c.accept("<Message>") {
		m.Message = c.string()
		c.expect("</Message>")
	}
	if c.accept("<TPCOpId>") {
		m.TPCOpId = c.string()
		c.expect("</TPCOpId>")
	}
	if c.accept("<Ops>") {
		m.Ops = c.ops()
	}
	for len(m.Participants) < maxNodes && c.accept("<Participant") {
		if m.Participants == nil {
			m.Participants = make([]Participant, 0, 2) // a primary and its successor
		}
		m.Participants = append(m.Participants, c.participant())
	}
	for len(m.Entries) < maxNodes && c.accept("<Entry") {
		if n := len(m.Entries); n == 0 {
			m.Entries = spare.Take[Entry](c.announced(m))
		} else if n == cap(m.Entries) {
			m.Entries = slices.Grow(m.Entries, n) // append alone would copy a long list five times over
		}
		m.Entries = append(m.Entries, c.entry())
	}
	if c.accept("<Body>") {
		m.Body = c.string()
		c.expect("</Body>")
	}
	if !c.accept("</KVMessage>") || m.Type == "" {
		return 0
	}
	return c.pos
}

// typeNamed spares the busiest types an allocation.
func typeNamed(name []byte) Type {
	for _, t := range [...]Type{Resp, GetReq, PutReq, DelReq, Ready, Commit, Ack} {
		if string(name) == string(t) {
			return t
		}
	}
	return Type(name)
}

// cursor steps through the compact form. After a surprise it jumps to the end,
// where nothing more matches, so only the last step needs checking.
type cursor struct {
	data []byte
	pos  int
}

func (c *cursor) giveUp() { c.pos = len(c.data) }

// accept steps over s if it comes next. It is small enough to be inlined, which
// turns the comparison with a constant into a few instructions.
func (c *cursor) accept(s string) bool {
	if rest := c.data[c.pos:]; len(rest) < len(s) || string(rest[:len(s)]) != s {
		return false
	}
	c.pos += len(s)
	return true
}

func (c *cursor) expect(s string) {
	if !c.accept(s) {
		c.giveUp()
	}
}

// word returns a plain attribute value, and steps over its closing quote.
func (c *cursor) word() []byte {
	rest := c.data[c.pos:]
	for i, b := range rest {
		if b == '"' {
			c.pos += i + 1
			return rest[:i]
		}
		if !isPlain(b) {
			break
		}
	}
	c.giveUp()
	return nil
}

func (c *cursor) number() (n uint64) {
	rest := c.data[c.pos:]
	i := 0
	for ; i < len(rest) && rest[i]-'0' <= 9; i++ {
		high, low := bits.Mul64(n, 10)
		if n = low + uint64(rest[i]-'0'); high != 0 || n < low {
			c.giveUp()
			return 0
		}
	}
	if c.pos += i; i == 0 {
		c.giveUp()
	}
	return n
}

func (c *cursor) quotedNumber() uint64 {
	n := c.number()
	c.expect(`"`)
	return n
}

// record reads the attributes that a message and an entry share.
func (c *cursor) record() (version uint64, expires int64) {
	if c.accept(` version="`) {
		version = c.quotedNumber()
	}
	if c.accept(` expires="`) {
		sign := int64(1)
		if c.accept("-") {
			sign = -1
		}
		n := c.quotedNumber()
		if n > math.MaxInt64 {
			c.giveUp()
		}
		expires = sign * int64(n)
	}
	return version, expires
}

// pair reads the children that a message and an entry share.
func (c *cursor) pair() (key, value []byte) {
	if c.accept("<Key") {
		key = c.bytes()
		c.expect("</Key>")
	}
	if c.accept("<Value") {
		value = c.bytes()
		c.expect("</Value>")
	}
	return key, value
}

func (c *cursor) entry() (e Entry) {
	if c.accept(` op="`) {
		e.Op = Op(c.word())
	}
	e.Version, e.Expires = c.record()
	if c.accept(` ttl="`) {
		e.TTL = c.quotedNumber()
	}
	c.expect(">")
	e.Key, e.Value = c.pair()
	c.expect("</Entry>")
	return e
}

// announced returns how many entries the reply to a watch has at least: one for each of
// its Ops. It believes no more than the input has room for.
func (c *cursor) announced(m *KVMessage) int {
	if m.Type != Resp {
		return 0
	}
	return min(len(m.Ops), (len(c.data)-c.pos)/len("<Entry></Entry>")+1, maxNodes)
}

func (c *cursor) participant() (p Participant) {
	if c.accept(` id="`) {
		p.ID = c.quotedNumber()
	}
	if c.accept(` admitted="`) {
		p.Admitted = c.quotedNumber()
	}
	if c.accept(` position="`) {
		p.Position = c.quotedNumber()
	}
	c.expect("/>")
	return p
}

func (c *cursor) ops() []uint64 {
	ahead := *c
	raw := ahead.raw()
	ops := make([]uint64, 0, min(bytes.Count(raw, []byte(" ")), len(raw)/2)+1)
	for more := true; more; more = c.accept(" ") {
		ops = append(ops, c.number())
	}
	c.expect("</Ops>")
	return ops
}

// raw returns the character data before the next tag, as it is written.
func (c *cursor) raw() []byte {
	rest := c.data[c.pos:]
	n := bytes.IndexByte(rest, '<')
	if n < 0 {
		c.giveUp()
		return nil
	}
	c.pos += n
	return rest[:n]
}

// text returns the character data before the next tag, and whether it is a
// copy. If not, it is part of the input.
func (c *cursor) text() (text []byte, copied bool) {
	rest := c.data[c.pos:]
	if n := plainPrefix(rest); n < len(rest) && rest[n] == '<' {
		c.pos += n
		return rest[:n], false
	}
	text, ok := unescape(c.raw())
	if !ok {
		c.giveUp()
	}
	return text, true
}

func (c *cursor) string() string {
	text, _ := c.text()
	if string(text) == Success {
		return Success
	}
	return string(text)
}

// bytes returns a copy of a key or value, from just after the element's name.
func (c *cursor) bytes() []byte {
	if c.accept(base64Attr + ">") {
		data, ok := decodeBase64(c.raw())
		if !ok {
			c.giveUp()
		}
		return data
	}
	c.expect(">")
	text, copied := c.text()
	if copied {
		return text
	}
	data := make([]byte, len(text))
	copy(data, text)
	return data
}

// decodeBase64 never returns nil, which would mean an absent element.
func decodeBase64(text []byte) (data []byte, ok bool) {
	data, err := base64.StdEncoding.AppendDecode([]byte{}, text)
	return data, err == nil
}
