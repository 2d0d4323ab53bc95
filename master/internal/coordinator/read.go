package coordinator

import (
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/commit"
	"github.com/tandemkv/tandem/master/internal/peer"
	"github.com/tandemkv/tandem/master/internal/roster"
)

const (
	retryPause = 5 * time.Millisecond
	maxFetches = 32 // that one request has in flight

	slaveDown = kvmessage.NetworkErrorPrefix + "the slave is down"
)

// Peek is Get for a record that needs no slave. It never blocks.
func (c *Coordinator) Peek(key kv.Key) (kv.Record, bool) {
	record, known := c.View.Get(key)
	return record, known && !c.expired(record)
}

// Get returns a key's latest committed record, which may be an absence. Unless that has
// expired it takes no lock, so it does not wait for a write in flight.
func (c *Coordinator) Get(ctx context.Context, key kv.Key) (kv.Record, error) {
	records, err := c.GetMany(ctx, []kv.Key{key})
	if err != nil {
		return kv.Record{}, err
	}
	return records[0], nil
}

// GetMany is Get for each of keys. The records need not have held at the same moment.
func (c *Coordinator) GetMany(ctx context.Context, keys []kv.Key) ([]kv.Record, error) {
	if len(keys) > kv.MaxOperationKeys {
		return nil, kv.ErrOperationTooLarge
	}
	for _, key := range keys {
		if err := c.Limits.Check(key, nil); err != nil {
			return nil, err
		}
	}
	ctx = c.timeouts.Next(ctx, c.Clock, c.OpTimeout)
	records, size := make([]kv.Record, len(keys)), 0
	err := c.readCurrent(ctx, keys, func(i int, record kv.Record) error {
		if records[i], size = record, size+len(keys[i].Name())+len(record.Value); size > kv.MaxOperationBytes {
			return kv.ErrOperationTooLarge
		}
		return nil
	})
	return records, err
}

// readCurrent is readEach that has expired keys deleted, and then reads them again.
func (c *Coordinator) readCurrent(ctx context.Context, keys []kv.Key, visit func(int, kv.Record) error) error {
	var expired []kv.Key
	var places []int
	err := c.readEach(ctx, keys, func(i int, record kv.Record) error {
		if c.expired(record) {
			expired, places = append(expired, keys[i]), append(places, i)
			return nil
		}
		return visit(i, record)
	})
	if err != nil || len(expired) == 0 {
		return err
	}
	if ctx.Err() != nil {
		return errBusy
	}
	if err := c.expire(ctx, expired); err != nil {
		return err
	}
	return c.readCurrent(ctx, expired, func(i int, record kv.Record) error { return visit(places[i], record) })
}

// readEach visits the record of each key, one at a time and in any order, until an error.
func (c *Coordinator) readEach(ctx context.Context, keys []kv.Key, visit func(int, kv.Record) error) error {
	var missed []int
	for i, key := range keys {
		if record, known := c.View.Get(key); !known {
			missed = append(missed, i)
		} else if err := visit(i, record); err != nil {
			return err
		}
	}
	var mu sync.Mutex
	readOne := func(ctx context.Context, i int) error {
		record, err := c.read(ctx, keys[i])
		if err != nil {
			return err
		}
		mu.Lock()
		defer mu.Unlock()
		return visit(i, record)
	}
	switch len(missed) {
	case 0:
		return nil
	case 1:
		return readOne(ctx, missed[0])
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(maxFetches)
	for _, i := range missed {
		group.Go(func() error { return readOne(ctx, i) })
	}
	return group.Wait()
}

// read returns a key's latest committed record, even if it has expired.
func (c *Coordinator) read(ctx context.Context, key kv.Key) (kv.Record, error) {
	var fetched *kv.Record
	if c.Ledger.Recovered() { // until then, keys change without being published
		fill := c.View.BeginFill(key)
		defer func() { c.View.EndFill(fill, fetched) }()
	}
	if record, known := c.View.Get(key); known {
		return record, nil
	}
	c.View.Missed()
	// Every write that was published before this point is on all replicas of the ring as
	// it is now, or later.
	for {
		snapshot := c.Roster.Snapshot()
		record, passing, err := c.fetch(ctx, snapshot, key)
		if err == nil {
			fetched = &record
			return record, nil
		}
		if !passing || !host.Sleep(ctx, c.Clock, retryPause, snapshot.Superseded) {
			return kv.Record{}, err
		}
	}
}

// fetch asks each in-sync replica in turn. With its error it says whether to try again.
func (c *Coordinator) fetch(ctx context.Context, snapshot *roster.Snapshot, key kv.Key) (_ kv.Record, passing bool, _ error) {
	sources := snapshot.Ring.RangeOf(ring.Hash(key)).Sources()
	switch {
	case snapshot.Ring.Epoch == 0:
		return kv.Record{}, true, roster.ErrNoRing
	case len(sources) == 0:
		return kv.Record{}, true, commit.ErrNoSource
	}
	var refusals kv.Refusals
	for _, id := range sources {
		if !snapshot.Trusts(id, sources) {
			return kv.Record{}, true, commit.ErrRecovering
		}
		reason := slaveDown
		if session := snapshot.Sessions[id]; session != nil {
			writes, err := session.Fetch(ctx, c.ReadTimeout, "", key)
			if err == nil {
				return writes[0].Record, false, nil
			}
			if peer.Refused(err, link.CodeDamaged) {
				c.Damaged(id, key)
			}
			reason, passing = peer.Reason(err), passing || peer.Refused(err, link.CodeAgain)
		}
		refusals = append(refusals, kv.Refusal{Slave: id, Reason: reason})
	}
	return kv.Record{}, passing || !c.Ledger.Recovered() || snapshot != c.Roster.Snapshot(), refusals
}

// awaitSalvage returns when every key's range has a source. It comes before locking the
// keys, since the salvage of a range needs their locks.
func (c *Coordinator) awaitSalvage(ctx context.Context, keys []kv.Key) error {
	for {
		at := c.Roster.Snapshot()
		lost := func(key kv.Key) bool { return len(at.Ring.RangeOf(ring.Hash(key)).Sources()) == 0 }
		if !at.Salvaging || !slices.ContainsFunc(keys, lost) {
			return nil
		}
		select {
		case <-at.Superseded:
		case <-ctx.Done():
			return commit.ErrNoSource
		}
	}
}
