package store

import (
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/tandemkv/tandem/internal/kv"
)

const (
	// Counting takes a lookup for each write in the table. While writes keep coming, it
	// takes at most one part in countRest of the time, however often the totals are asked for.
	countRest = 100
	// lull is the pause in writes after which the totals are always exact.
	lull = 20 * time.Millisecond
	// A count that is quicker than worthKeeping is always made afresh.
	worthKeeping = 2 * time.Millisecond
)

// lastCount is the most recent totals.
type lastCount struct {
	mu     sync.Mutex
	totals Totals
	serial uint64    // of the last write that they include
	due    time.Time // until then they will do, under load
}

// RecentTotals is Totals that may lag under a stream of writes.
func (s *Store) RecentTotals() (Totals, error) {
	last := &s.lastCount
	last.mu.Lock()
	defer last.mu.Unlock()
	s.mu.RLock()
	serial, applied := s.table.serial, s.applied
	s.mu.RUnlock()
	began := time.Now()
	if began.Before(last.due) && (serial == last.serial || began.Sub(applied) < lull) {
		return last.totals, nil
	}
	totals, err := s.Totals()
	if took := time.Since(began); err == nil && took > worthKeeping {
		last.totals, last.serial, last.due = totals, serial, began.Add(countRest*took)
	}
	return totals, err
}

// Totals counts what the store holds.
func (s *Store) Totals() (totals Totals, err error) {
	recent := s.Snapshot()
	err = s.view(func(tx *bbolt.Tx) error {
		stored, err := s.meta(tx, totalsKey)
		if err != nil {
			return err
		}
		totals = decodeTotals(stored)
		totals.File = tx.Size()
		records := tx.Bucket(recordsBucket)
		recent.table.Scan(func(key kv.Key, e entry) bool {
			totals.replace(records.Get([]byte(key)), kv.Write{Key: key, Record: e.Record})
			return true
		})
		return nil
	})
	return totals, err
}
