package kvmessage

import (
	"strconv"
	"strings"

	"github.com/beevik/etree"
)

// decodeTree decodes any spelling of one message that a scanner has delimited.
// It defines what a message means.
func decodeTree(data []byte, m *KVMessage) error {
	*m = KVMessage{}
	root := parseDocument(data)
	if root == nil {
		return ErrUnparseable
	}
	var d treeDecoder
	if d.message(root, m); d.invalid {
		m.keepAddress()
		return ErrFormat
	}
	return nil
}

// keepAddress drops all but what the answer to a refused message needs.
func (m *KVMessage) keepAddress() {
	*m = KVMessage{Type: m.Type, ID: m.ID, TPCOpId: m.TPCOpId}
}

// treeDecoder goes on after a fault, to reach a TPCOpId that may follow it.
type treeDecoder struct {
	invalid bool
	lenient bool // a resp may carry elements from a later version
}

func (d *treeDecoder) require(valid bool) { d.invalid = d.invalid || !valid }

func (d *treeDecoder) message(root *etree.Element, m *KVMessage) {
	m.Type = Type(attr(root, "type"))
	m.ID = attr(root, "id")
	m.Code = Code(attr(root, "code"))
	m.Mode = Mode(attr(root, "mode"))
	m.Version = d.uintAttr(root, "version")
	m.Expires = d.intAttr(root, "expires")
	m.Position = d.uintAttr(root, "position")
	m.Floor = d.uintAttr(root, "floor")
	d.require(root.FullTag() == "KVMessage" && m.Type != "" && isBlank(ownText(root)))
	d.lenient = m.Type == Resp

	seen := make(map[string]bool)
	for child := range root.ChildElementsSeq() {
		name := child.FullTag()
		switch name {
		case "Key":
			m.Key = d.bytes(child)
		case "Value":
			m.Value = d.bytes(child)
		case "Message":
			m.Message = d.text(child)
		case "TPCOpId":
			m.TPCOpId = d.text(child)
		case "Ops":
			m.Ops = d.ops(child)
		case "Body":
			m.Body = d.text(child)
		case "Participant":
			m.Participants = append(m.Participants, d.participant(child))
			continue
		case "Entry":
			m.Entries = append(m.Entries, d.entry(child))
			continue
		default:
			d.require(d.lenient)
			continue
		}
		d.require(!seen[name])
		seen[name] = true
	}
}

func (d *treeDecoder) entry(e *etree.Element) Entry {
	entry := Entry{Op: Op(attr(e, "op")), Version: d.uintAttr(e, "version"), Expires: d.intAttr(e, "expires"), TTL: d.uintAttr(e, "ttl")}
	d.require(isBlank(ownText(e)))
	for child := range e.ChildElementsSeq() {
		switch child.FullTag() {
		case "Key":
			d.require(entry.Key == nil)
			entry.Key = d.bytes(child)
		case "Value":
			d.require(entry.Value == nil)
			entry.Value = d.bytes(child)
		default:
			d.require(d.lenient)
		}
	}
	return entry
}

func (d *treeDecoder) participant(e *etree.Element) Participant {
	d.require(isBlank(d.text(e)))
	return Participant{
		ID:       d.uintAttr(e, "id"),
		Admitted: d.uintAttr(e, "admitted"),
		Position: d.uintAttr(e, "position"),
	}
}

func (d *treeDecoder) ops(e *etree.Element) (ops []uint64) {
	for field := range strings.FieldsSeq(d.text(e)) {
		op, err := strconv.ParseUint(field, 10, 64)
		if err != nil {
			d.invalid = true
			return nil
		}
		ops = append(ops, op)
	}
	return ops
}

func (d *treeDecoder) text(e *etree.Element) string {
	d.require(len(e.ChildElements()) == 0)
	return ownText(e)
}

func (d *treeDecoder) bytes(e *etree.Element) []byte {
	text, encoding := d.text(e), attr(e, "encoding")
	if encoding == "" {
		return []byte(text)
	}
	// The decoder passes over line breaks, but not over indentation.
	text = strings.ReplaceAll(strings.ReplaceAll(text, " ", ""), "\t", "")
	data, ok := decodeBase64([]byte(text))
	d.require(ok && encoding == "base64")
	return data
}

func (d *treeDecoder) uintAttr(e *etree.Element, name string) uint64 {
	text := attr(e, name)
	if text == "" {
		return 0
	}
	n, err := strconv.ParseUint(text, 10, 64)
	d.require(err == nil)
	return n
}

func (d *treeDecoder) intAttr(e *etree.Element, name string) int64 {
	text := attr(e, name)
	if text == "" {
		return 0
	}
	n, err := strconv.ParseInt(text, 10, 64)
	d.require(err == nil)
	return n
}

// attr is exact, where the SelectAttr of etree would take xsi:type for type.
func attr(e *etree.Element, name string) string {
	for i := range e.Attr {
		if a := &e.Attr[i]; a.Space == "" && a.Key == name {
			return a.Value
		}
	}
	return ""
}
