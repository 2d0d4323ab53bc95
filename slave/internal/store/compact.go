package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"go.etcd.io/bbolt"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/tpclog"
)

const copyBytes = 8 << 20 // in one transaction

// CopyTo writes a synced file, without free pages, that has the records of a store at rest and
// their checkpoint. It returns that file's totals, and fails at any damage.
func (s *Store) CopyTo(ctx context.Context, disk host.Disk, path string, checkpoint tpclog.Checkpoint) (copied Totals, err error) {
	stated, err := s.Totals()
	if err != nil {
		return copied, err
	}
	if err := Create(disk, path); err != nil {
		return copied, err
	}
	to := &Store{path: path}
	if to.db, err = disk.OpenDB(path, &bbolt.Options{Timeout: time.Second}); err != nil {
		return copied, err
	}
	defer func() { err = errors.Join(err, to.Close()) }()

	for span, more := (kv.Span{}), true; more; {
		if ctx.Err() != nil {
			return copied, context.Cause(ctx)
		}
		var writes []kv.Write
		if writes, more, err = s.stretch(span); err != nil {
			return copied, err
		}
		err = to.db.Update(func(tx *bbolt.Tx) error { return errors.Join(to.write(tx, writes), putCheckpoint(tx, checkpoint)) })
		if err != nil {
			return copied, err
		}
		if more {
			span = span.After(writes[len(writes)-1].Key)
		}
	}
	// Pages have no checksums, so only the totals show records that damage has hidden.
	if copied, err = to.Totals(); err == nil && (copied.Keys != stated.Keys || copied.Bytes != stated.Bytes) {
		err = s.corrupt(fmt.Sprintf("it has %d keys in %d bytes, and should have %d in %d", copied.Keys, copied.Bytes, stated.Keys, stated.Bytes))
	}
	return copied, err
}

// stretch returns the first records of a span, and whether there may be more.
func (s *Store) stretch(span kv.Span) (writes []kv.Write, more bool, err error) {
	var damage error
	size := 0
	err = s.Scan(span, func(item Item) bool {
		record, err := item.Record()
		if err != nil {
			damage = s.corrupt(fmt.Sprintf("the record of the key %.64q fails its checksum", item.Key.Name()))
			return false
		}
		record.Value = bytes.Clone(record.Value)
		w := kv.Write{Key: item.Key, Record: record}
		writes, size = append(writes, w), size+w.Size()
		more = size >= copyBytes || len(writes) == maxTxKeys
		return !more
	})
	return writes, more, errors.Join(err, damage)
}
