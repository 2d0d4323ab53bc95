package store

import (
	"fmt"

	"go.etcd.io/bbolt"

	"github.com/tandemkv/tandem/internal/kv"
)

// Item is a record met by a scan. It is valid only during its visit.
type Item struct {
	Key    kv.Key
	recent kv.Record
	stored []byte // nil if the record is in the table
}

// Record returns the record, or ErrDamagedRecord.
func (it Item) Record() (kv.Record, error) {
	if it.stored == nil {
		return it.recent, nil
	}
	return decode(it.stored)
}

// Checksum covers the key and all of the record, and is the same on every replica.
func (it Item) Checksum() uint32 {
	if it.stored == nil {
		return order.Uint32(encode([]byte(it.Key), it.recent)[4:])
	}
	return order.Uint32(it.stored[4:])
}

// Scan visits the records of a span, in order, until visit returns false. It sees every
// write that was applied before it began. The file cannot reuse its free pages during a
// scan, so keep each one short.
func (s *Store) Scan(span kv.Span, visit func(Item) bool) error {
	recent := s.Snapshot()
	return s.view(func(tx *bbolt.Tx) error { return s.merge(recent, tx, span, visit) })
}

// merge visits the records of the file with those of a table laid over them.
func (s *Store) merge(snap Snapshot, tx *bbolt.Tx, span kv.Span, visit func(Item) bool) error {
	nextRecent := snap.walk(span)
	nextStored := s.walk(tx.Bucket(recordsBucket).Cursor(), span)
	recent := nextRecent()
	stored, err := nextStored()
	for err == nil && (stored.Key != "" || recent.Key != "") {
		item := stored
		if stored.Key == "" || recent.Key != "" && !span.Before(stored.Key, recent.Key) {
			item, recent = recent, nextRecent()
		}
		if (item.stored != nil || item.recent.Exists()) && !visit(item) {
			break
		}
		if stored.Key == item.Key {
			stored, err = nextStored()
		}
	}
	return err
}

// walk returns a function that yields the table's next write, and then items without a key.
func (snap Snapshot) walk(span kv.Span) func() Item {
	iter := snap.table.Iter()
	var ok bool
	step := iter.Next
	switch {
	case !span.Reverse:
		ok = iter.Seek(span.From)
	case span.To != "" && iter.Seek(span.To):
		ok, step = iter.Prev(), iter.Prev
	default:
		ok, step = iter.Last(), iter.Prev
	}
	return func() (item Item) {
		if ok && span.Contains(iter.Key()) {
			item = Item{Key: iter.Key(), recent: iter.Value().Record}
			ok = step()
		}
		return item
	}
}

// walk is the same for the file.
func (s *Store) walk(c *bbolt.Cursor, span kv.Span) func() (Item, error) {
	var last kv.Key
	return func() (_ Item, err error) {
		var key, data []byte
		switch {
		case last == "":
			key, data, err = s.first(c, span)
		case span.Reverse:
			key, data = c.Prev()
		default:
			key, data = c.Next()
		}
		item := Item{Key: kv.Key(key), stored: data}
		switch {
		case key == nil || err != nil:
			return Item{}, err
		case !keyIntact(key, data) || last != "" && !span.Before(last, item.Key):
			return Item{}, s.damagedKey(key)
		case !span.Contains(item.Key):
			return Item{}, nil
		}
		last = item.Key
		return item, nil
	}
}

// first puts c where a span begins.
func (s *Store) first(c *bbolt.Cursor, span kv.Span) (key, data []byte, err error) {
	start := []byte(span.From)
	if span.Reverse {
		start = []byte(span.To)
	}
	if _, err := s.find(c, start); err != nil {
		return nil, nil, err
	}
	switch key, data = c.Seek(start); {
	case !span.Reverse:
	case key == nil || span.To == "":
		key, data = c.Last()
	default:
		key, data = c.Prev()
	}
	return key, data, nil
}

func (s *Store) damagedKey(key []byte) error {
	return s.corrupt(fmt.Sprintf("the key %.64q fails its checksum or is out of order", key))
}
