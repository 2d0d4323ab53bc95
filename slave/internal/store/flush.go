package store

import (
	"bytes"
	"context"
	"errors"

	"go.etcd.io/bbolt"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/tpclog"
)

const (
	// Each key of a transaction may dirty a page, which bbolt holds in memory.
	maxTxKeys = 2_000

	// Pages are left half empty for later inserts, unless keys arrive in order.
	appendFill = 0.9
)

// Flush moves a snapshot to the file in transactions of about txBytes, and calls
// progress after each. Only the last one stores the checkpoint, so after a crash the
// log's replay covers whatever the others wrote.
func (s *Store) Flush(ctx context.Context, snap Snapshot, checkpoint tpclog.Checkpoint, txBytes int, progress func()) error {
	var b batch
	for last := false; !last; {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		b.take(snap, txBytes)
		last = snap.table.Len() == 0
		err := s.guard(func() error {
			return s.update(func(tx *bbolt.Tx) error {
				if err := s.write(tx, b.writes); err != nil || !last {
					return err
				}
				return putCheckpoint(tx, checkpoint)
			})
		})
		if err != nil {
			return err
		}
		s.drop(b)
		progress()
	}
	return nil
}

// batch is the writes of one transaction, and the serial that each has in the table.
type batch struct {
	writes  []kv.Write
	serials []uint64
}

// take replaces the batch with the first writes of a snapshot, which it removes from there.
func (b *batch) take(snap Snapshot, limit int) {
	b.writes, b.serials = b.writes[:0], b.serials[:0]
	for size := 0; size < limit && len(b.writes) < maxTxKeys && snap.table.Len() > 0; {
		key, e, _ := snap.table.PopMin()
		w := kv.Write{Key: key, Record: e.Record}
		b.writes, b.serials, size = append(b.writes, w), append(b.serials, e.serial), size+w.Size()
	}
}

func (s *Store) write(tx *bbolt.Tx, writes []kv.Write) error {
	stored, err := s.meta(tx, totalsKey)
	if err != nil {
		return err
	}
	totals, records, index := decodeTotals(stored), tx.Bucket(recordsBucket), tx.Bucket(expiryBucket)
	s.prefetch(records, writes)
	c := records.Cursor()
	if end, _ := c.Last(); len(writes) > 0 && bytes.Compare(end, []byte(writes[len(writes)/2].Key)) < 0 {
		records.FillPercent = appendFill
	}
	for _, w := range writes {
		key := []byte(w.Key)
		found, old := c.Seek(key)
		if !bytes.Equal(found, key) {
			old = nil
		}
		totals.replace(old, w)
		err = errors.Join(err, reindex(index, key, old, w))
		if w.Exists() {
			err = errors.Join(err, records.Put(key, encode(key, w.Record)))
		} else if old != nil {
			err = errors.Join(err, records.Delete(key))
		}
	}
	return errors.Join(err, putMeta(tx, totalsKey, totals.encode()))
}

// drop removes flushed writes from the table.
func (s *Store) drop(b batch) {
	for i, w := range b.writes {
		s.mu.Lock()
		s.table.drop(w, b.serials[i])
		s.mu.Unlock()
	}
}
