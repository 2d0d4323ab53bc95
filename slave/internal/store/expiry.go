package store

import (
	"errors"

	"go.etcd.io/bbolt"

	"github.com/tandemkv/tandem/internal/kv"
)

// indexKey returns the key under which the expiry bucket lists a record.
func indexKey(expires int64, key []byte) []byte {
	return append(order.AppendUint64(nil, uint64(expires)), key...)
}

// reindex keeps the expiry bucket in step with w taking the place of old.
func reindex(index *bbolt.Bucket, key, old []byte, w kv.Write) (err error) {
	if expires := expiryOf(old); expires != 0 {
		err = index.Delete(indexKey(expires, key))
	}
	if w.Expires != 0 {
		err = errors.Join(err, index.Put(indexKey(w.Expires, key), nil))
	}
	return err
}

// Expiring visits the keys whose records expire at or before a time, until visit returns
// false. Its cost does not depend on the records that never expire. It gives hints: a
// key may have been written again by the time that it is visited.
func (s *Store) Expiring(by int64, visit func(kv.Key) bool) error {
	// After a snapshot each write copies its part of the table, so one is taken only at need.
	more := true
	if s.Tally().Expiring > 0 {
		recent := s.Snapshot()
		recent.table.Scan(func(key kv.Key, e entry) bool {
			more = !e.Expired(by) || visit(key)
			return more
		})
	}
	return s.view(func(tx *bbolt.Tx) error {
		records, c := tx.Bucket(recordsBucket), tx.Bucket(expiryBucket).Cursor()
		for listed, _ := c.First(); more && len(listed) > 8; listed, _ = c.Next() {
			expires, key := int64(order.Uint64(listed)), listed[8:]
			if expires > by {
				break
			}
			if _, replaced := s.recent(kv.Key(key)); !replaced && expiryOf(records.Get(key)) == expires {
				more = visit(kv.Key(key))
			}
		}
		return nil
	})
}
