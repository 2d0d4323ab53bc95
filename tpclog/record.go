package tpclog

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/tandemkv/tandem/internal/kv"
)

// Kind says what a record means.
type Kind byte

// The kinds of record. Their values are stored.
const (
	Prepare  Kind = 1 // Op is in doubt
	Commit   Kind = 2 // the operations in IDs take effect
	Abort    Kind = 3 // the operations in IDs never will
	Forget   Kind = 4 // commits below Floor, but for those in IDs, are on every participant's disk
	Remember Kind = 5 // in a checkpoint: the operations in IDs committed
	Install  Kind = 6 // Writes take effect, outside any operation
)

var kindNames = map[Kind]string{
	Prepare: "prepare", Commit: "commit", Abort: "abort", Forget: "forget", Remember: "remember", Install: "install",
}

func (k Kind) String() string { return kindNames[k] }

// Record is one entry of the log. Its Kind says which fields it uses.
type Record struct {
	Kind      Kind
	Op        kv.Operation
	IDs       []kv.Stamp
	Floor     kv.Stamp
	Witnessed []kv.Progress // with Forget and Remember: how far other slaves had got
	Writes    []kv.Write
}

// appendTo encodes every field, in order. Numbers are varints, and lists and
// strings follow their length, so an unused field costs one byte.
func (r *Record) appendTo(b []byte) []byte {
	b = append(b, byte(r.Kind))
	b = binary.AppendUvarint(b, uint64(r.Op.ID))
	b = appendString(b, r.Op.Label)
	b = appendProgress(b, r.Op.Participants)
	b = appendWrites(b, r.Op.Writes)
	b = binary.AppendUvarint(b, uint64(len(r.IDs)))
	for _, id := range r.IDs {
		b = binary.AppendUvarint(b, uint64(id))
	}
	b = binary.AppendUvarint(b, uint64(r.Floor))
	b = appendProgress(b, r.Witnessed)
	return appendWrites(b, r.Writes)
}

func appendString(b []byte, s string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}

func appendProgress(b []byte, list []kv.Progress) []byte {
	b = binary.AppendUvarint(b, uint64(len(list)))
	for _, p := range list {
		b = binary.AppendUvarint(b, p.ID)
		b = binary.AppendUvarint(b, p.Admitted)
		b = binary.AppendUvarint(b, p.Position)
	}
	return b
}

// appendWrites stores a value's length plus one, and zero for a delete.
func appendWrites(b []byte, writes []kv.Write) []byte {
	b = binary.AppendUvarint(b, uint64(len(writes)))
	for _, w := range writes {
		b = appendString(b, string(w.Key))
		b = binary.AppendUvarint(b, uint64(w.Version))
		b = binary.AppendUvarint(b, uint64(w.Expires))
		if w.Exists() {
			b = append(binary.AppendUvarint(b, uint64(len(w.Value))+1), w.Value...)
		} else {
			b = append(b, 0)
		}
	}
	return b
}

var errMalformed = errors.New("a record is malformed")

// decodeRecords calls visit with each record in b. The records do not alias b.
func decodeRecords(b []byte, visit func(*Record)) error {
	d := decoder{rest: b}
	for len(d.rest) > 0 {
		r := &Record{Kind: Kind(d.take(1)[0])}
		r.Op = kv.Operation{
			ID:           d.stamp(),
			Label:        string(d.take(d.number())),
			Participants: decodeList(&d, d.progress),
			Writes:       decodeList(&d, d.write),
		}
		r.IDs = decodeList(&d, d.stamp)
		r.Floor = d.stamp()
		r.Witnessed = decodeList(&d, d.progress)
		r.Writes = decodeList(&d, d.write)
		if d.failed || r.Kind.String() == "" {
			return errMalformed
		}
		visit(r)
	}
	return nil
}

// decoder yields zero values once it has failed.
type decoder struct {
	rest   []byte
	failed bool
}

func (d *decoder) fail() { d.rest, d.failed = nil, true }

func (d *decoder) number() uint64 {
	v, n := binary.Uvarint(d.rest)
	if n <= 0 {
		d.fail()
		return 0
	}
	d.rest = d.rest[n:]
	return v
}

func (d *decoder) take(n uint64) []byte {
	if n > uint64(len(d.rest)) {
		d.fail()
		return nil
	}
	b := d.rest[:n]
	d.rest = d.rest[n:]
	return b
}

func (d *decoder) stamp() kv.Stamp { return kv.Stamp(d.number()) }

func (d *decoder) progress() kv.Progress {
	return kv.Progress{Participant: kv.Participant{ID: d.number(), Admitted: d.number()}, Position: d.number()}
}

func (d *decoder) write() kv.Write {
	w := kv.Write{Key: kv.Key(d.take(d.number()))}
	w.Version, w.Expires = d.stamp(), int64(d.number())
	if size := d.number(); size > 0 {
		w.Value = bytes.Clone(d.take(size - 1))
	}
	if w.Key == "" {
		d.fail()
	}
	return w
}

func decodeList[T any](d *decoder, item func() T) []T {
	var list []T
	for n := d.number(); n > 0 && !d.failed; n-- {
		list = append(list, item())
	}
	return list
}
