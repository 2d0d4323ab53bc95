package coordinator

import (
	"context"
	"slices"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/commit"
	"github.com/tandemkv/tandem/master/internal/peer"
	"github.com/tandemkv/tandem/master/internal/roster"
)

const retryPause = 5 * time.Millisecond

// Peek is Get for a record that needs no slave. It never blocks.
func (c *Coordinator) Peek(key kv.Key) (kv.Record, bool) { return c.View.Get(key) }

// Get returns a key's latest committed record, which may be an absence. It takes no lock,
// so it does not wait for a write in flight.
func (c *Coordinator) Get(ctx context.Context, key kv.Key) (kv.Record, error) {
	if err := c.Limits.Check(key, nil); err != nil {
		return kv.Record{}, err
	}
	ctx, cancel := host.WithTimeout(ctx, c.Clock, c.OpTimeout)
	defer cancel()
	return c.read(ctx, key)
}

func (c *Coordinator) read(ctx context.Context, key kv.Key) (kv.Record, error) {
	var fetched *kv.Record
	if c.Ledger.Recovered() { // until then, keys change without being published
		fill := c.View.BeginFill(key)
		defer func() { c.View.EndFill(fill, fetched) }()
	}
	if record, known := c.View.Get(key); known {
		return record, nil
	}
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
	case !snapshot.Readable:
		return kv.Record{}, true, commit.ErrRecovering
	case len(sources) == 0:
		return kv.Record{}, true, commit.ErrNoSource
	}
	var refusals kv.Refusals
	for _, id := range sources {
		reason := kvmessage.NetworkErrorPrefix + "the slave is down"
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
