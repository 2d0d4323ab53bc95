package coordinator

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/master/internal/commit"
)

// maxFold bounds how long one fold holds its key.
const maxFold = 1_024

// fold is the transactions that wait for one key, and name no other. The first of them
// runs them all, in order, and commits the result as one operation. A hot key would
// otherwise take one write for each round trip.
type fold struct {
	members []*member
	done    chan struct{}
}

type member struct {
	txn     kv.Txn
	version kv.Stamp // of its write, if it makes one
	follows bool     // an earlier member has written
	err     error
}

func (m *member) reads() bool { return len(m.txn.Checks) > 0 }

// folds is those that still take members. Its zero value is ready.
type folds struct {
	mu   sync.Mutex
	open map[kv.Key]*fold
}

func (fs *folds) join(key kv.Key, m *member) (f *fold, first bool) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.open == nil {
		fs.open = map[kv.Key]*fold{}
	}
	if f = fs.open[key]; f == nil || len(f.members) == maxFold {
		f = &fold{done: make(chan struct{})}
		fs.open[key] = f
	}
	f.members = append(f.members, m)
	return f, len(f.members) == 1
}

func (fs *folds) close(key kv.Key, f *fold) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.open[key] == f {
		delete(fs.open, key)
	}
}

// attemptFolded is attempt for a transaction on one key, which is busy. The first member
// came first, so its deadline bounds the wait of all.
func (c *Coordinator) attemptFolded(ctx context.Context, txn kv.Txn, keys []kv.Key) (kv.Stamp, error) {
	m := &member{txn: txn, err: commit.ErrInterrupted} // unless it is given a result
	f, first := c.folds.join(keys[0], m)
	if !first {
		<-f.done
		return m.version, m.err
	}
	defer close(f.done)
	unlock, err := c.lock(ctx, keys)
	if c.folds.close(keys[0], f); err == nil {
		err = c.runFold(ctx, f.members, keys[0], unlock)
	}
	if err != nil {
		return 0, err
	}
	return m.version, m.err
}

// runFold gives members their results. After an error none has one, and nothing was sent.
func (c *Coordinator) runFold(ctx context.Context, members []*member, key kv.Key, unlock func()) error {
	var record kv.Record
	if slices.ContainsFunc(members, (*member).reads) {
		expired, err := c.check(ctx, []kv.Check{{Key: key, Test: func(r kv.Record) error {
			record = r
			return nil
		}}})
		if len(expired) > 0 {
			return c.purgeAndRepeat(ctx, expired, unlock)
		} else if err != nil { // each goes on alone, since not all need the record
			unlock()
			return commit.ErrInterrupted
		}
	}
	first, err := c.Ledger.Reserve(len(members))
	if err != nil {
		unlock()
		return err
	}
	series := c.judge(members, record, first)
	if len(series) == 0 {
		unlock()
		return nil
	}
	if err := c.noted(c.Ledger.CommitSeries(ctx, series, unlock)); err != nil {
		// Only the first member's time is up. If nothing can have been written, the others use theirs.
		early := ctx.Err() != nil && !errors.Is(err, kv.ErrOutcomeUnknown)
		for i, m := range members {
			if m.version != 0 {
				if m.version, m.err = 0, err; early && i > 0 {
					m.err = commit.ErrInterrupted
				}
			} else if m.follows { // its answer rests on a write that has not committed
				m.err = commit.ErrInterrupted
			}
		}
	}
	return nil
}

// judge runs each member on the record that those before it leave, and returns their writes.
func (c *Coordinator) judge(members []*member, record kv.Record, next kv.Stamp) (series []kv.Write) {
	for _, m := range members {
		if m.reads() && c.expired(record) {
			break // it must be deleted before it counts as absent
		}
		m.follows, m.err = len(series) > 0, nil
		for i := 0; i < len(m.txn.Checks) && m.err == nil; i++ {
			m.err = m.txn.Checks[i].Test(record)
		}
		var writes []kv.Write
		if m.err == nil {
			writes, m.err = c.writesOf(m.txn)
		}
		for _, w := range writes { // at most one
			w.Version = next + kv.Stamp(len(series))
			m.version, record, series = w.Version, w.AsRead(), append(series, w)
		}
	}
	return series
}
