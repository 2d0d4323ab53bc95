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

// Scan visits the records whose keys follow after, in order, until visit returns
// false. It sees every write that was applied before it began. The file cannot reuse
// its free pages during a scan, so keep each one short.
func (s *Store) Scan(after kv.Key, visit func(Item) bool) error {
	from := after + "\x00"
	recent := s.Snapshot().table.Iter()
	more := recent.Seek(from)
	return s.view(func(tx *bbolt.Tx) error {
		c := tx.Bucket(recordsBucket).Cursor()
		if _, err := s.find(c, []byte(from)); err != nil {
			return err
		}
		for key, data := c.Seek([]byte(from)); key != nil || more; {
			if key != nil && (!keyIntact(key, data) || string(key) <= string(after)) {
				return s.damagedKey(key)
			}
			item := Item{Key: kv.Key(key), stored: data}
			if more && (key == nil || recent.Key() <= item.Key) {
				item = Item{Key: recent.Key(), recent: recent.Value().Record}
				more = recent.Next()
			}
			if after = item.Key; string(key) == string(after) {
				key, data = c.Next()
			}
			if (item.stored != nil || item.recent.Exists()) && !visit(item) {
				break
			}
		}
		return nil
	})
}

func (s *Store) damagedKey(key []byte) error {
	return s.corrupt(fmt.Sprintf("the key %.64q fails its checksum or is out of order", key))
}
