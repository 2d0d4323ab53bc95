// Package store holds a slave's committed records: the recent writes in a table in
// memory, and the rest in a bbolt file, to which checkpoints move them.
//
// The file has three buckets. Numbers are big-endian and checksums are CRC-32C.
//
//	records  key         | key's checksum 4 | checksum of key and rest 4 | version 8 | expires 8 | value... |
//	expiry   expires 8, key; the value is empty
//	meta     format      | checksum 4 | format 4 |
//	         totals      | checksum 4 | keys 8 | bytes 8 |
//	         checkpoint  | checksum 4 | log position 8 | the log's state... |
//
// A key has a checksum of its own because damage to it is of another kind: it can hide
// other records, so the whole file is corrupt, where a damaged value spoils only itself.
package store

import (
	"bytes"
	"os"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
)

// Store is safe for concurrent use.
type Store struct {
	path string
	db   host.DB
	file *os.File // which db owns

	mu      sync.RWMutex
	table   table
	applied time.Time // of the last write

	pins       map[*Pin]struct{} // this and the next are under mu too
	pinsBarred int
	mapped     func(fileSize int64) int

	lastCount lastCount
}

// Apply makes writes visible. It does no I/O.
func (s *Store) Apply(writes []kv.Write) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.applied = time.Now()
	for _, w := range writes {
		s.table.set(w)
	}
}

// Tally returns what the table holds.
func (s *Store) Tally() Tally {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.table.tally
}

// Get returns a key's record, which does not exist if the key is absent.
func (s *Store) Get(key kv.Key) (record kv.Record, err error) {
	if record, ok := s.recent(key); ok {
		return record, nil
	}
	// A write leaves the table only once it is in the file.
	err = s.view(func(tx *bbolt.Tx) error {
		data, err := s.find(tx.Bucket(recordsBucket).Cursor(), []byte(key))
		if data != nil {
			record, err = decode(data)
			record.Value = bytes.Clone(record.Value)
		}
		return err
	})
	return record, err
}

// recent is Get for a record that is in memory.
func (s *Store) recent(key kv.Key) (kv.Record, bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	e, ok := s.table.latest[key]
	return e.AsRead(), ok
}

// find returns what is stored under key. It says that there is nothing only if the
// keys on both sides are sound, since a search that damage has misled ends beside it.
func (s *Store) find(c *bbolt.Cursor, key []byte) ([]byte, error) {
	next, data := c.Seek(key)
	if next != nil && (!keyIntact(next, data) || bytes.Compare(next, key) < 0) {
		return nil, s.damagedKey(next)
	}
	if bytes.Equal(next, key) {
		return data, nil
	}
	step := c.Prev
	if next == nil {
		step = c.Last
	}
	if prev, data := step(); prev != nil && (!keyIntact(prev, data) || bytes.Compare(prev, key) >= 0) {
		return nil, s.damagedKey(prev)
	}
	return nil, nil
}
