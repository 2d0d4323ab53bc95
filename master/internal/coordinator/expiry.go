package coordinator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/master/internal/commit"
)

const (
	sweepInterval = time.Second
	sweepKeys     = 512 // that one operation deletes
)

var errUndeletable = errors.New("a key has expired, and cannot be deleted")

// expired is the only place where the time is judged. Clocks can step back and masters
// can change, so an expired key is deleted before anyone is told that it is absent.
func (c *Coordinator) expired(r kv.Record) bool {
	return r.Expires != 0 && r.Expired(c.Clock.Now().UnixMilli())
}

// purge deletes keys that have expired, and that the caller has locked. Whatever becomes of
// that, the caller's own request has not begun, so the error is never an unknown outcome.
func (c *Coordinator) purge(ctx context.Context, keys []kv.Key, unlock func()) error {
	writes := make([]kv.Write, len(keys))
	for i, key := range keys {
		writes[i].Key = key
	}
	switch err := c.Ledger.Expire(ctx, writes, unlock); {
	case err == nil, errors.Is(err, commit.ErrInterrupted):
		return err
	case errors.Is(err, kv.ErrOutcomeUnknown):
		return fmt.Errorf("%w: its replicas have not answered in time", errUndeletable)
	default:
		return fmt.Errorf("%w: %s", errUndeletable, err.Error())
	}
}

// purgeAndRepeat is purge for a request that is then to be run again.
func (c *Coordinator) purgeAndRepeat(ctx context.Context, keys []kv.Key, unlock func()) error {
	return cmp.Or(c.purge(ctx, keys, unlock), commit.ErrInterrupted)
}

// expire deletes those of keys that have expired.
func (c *Coordinator) expire(ctx context.Context, keys []kv.Key) error {
	keys = distinct(slices.Clone(keys))
	checks := make([]kv.Check, len(keys))
	for i, key := range keys {
		checks[i] = kv.Check{Key: key, Test: func(kv.Record) error { return nil }}
	}
	for {
		unlock, err := c.lock(ctx, keys)
		if err != nil {
			return err
		}
		expired, err := c.check(ctx, checks)
		if len(expired) == 0 {
			unlock()
			return err
		}
		if err := c.purge(ctx, expired, unlock); !errors.Is(err, commit.ErrInterrupted) {
			return err
		}
	}
}

// Sweep deletes the expired records that nobody reads, until ctx ends.
func (c *Coordinator) Sweep(ctx context.Context) {
	for host.Sleep(ctx, c.Clock, sweepInterval, nil) {
		at := c.Roster.Snapshot()
		for id := range at.Sessions {
			// One range that cannot take writes must not hold up the others.
			arcs := at.Ring.Where(func(rg ring.Range) bool {
				return slices.Index(rg.Sources(), id) == 0 &&
					!slices.ContainsFunc(rg.Replicas, func(r ring.Replica) bool { return at.Sessions[r.ID] == nil })
			})
			if len(arcs) > 0 && c.Ledger.Recovered() {
				_ = c.sweep(ctx, source{id, at.Sessions[id], link.Query{Epoch: at.Ring.Epoch, Arcs: arcs}}) // the next round tries again
			}
		}
	}
}

// sweep deletes what had expired, of what a query selects, when it began.
func (c *Coordinator) sweep(ctx context.Context, from source) error {
	from.query.ExpiredBy, from.query.Limit, from.query.Bytes = c.Clock.Now().UnixMilli(), sweepKeys, kv.MaxPageBytes
	for last := []kv.Key(nil); ; {
		// The same keys again have not expired after all: the clock has stepped back.
		keys, err := c.sweepOnce(ctx, from)
		if err != nil || len(keys) == 0 || slices.Equal(keys, last) {
			return err
		}
		last = keys
	}
}

// sweepOnce returns the keys that it has dealt with. Another may have deleted them first.
func (c *Coordinator) sweepOnce(ctx context.Context, from source) ([]kv.Key, error) {
	ctx, cancel := host.WithTimeout(ctx, c.Clock, c.OpTimeout)
	defer cancel()
	keys, err := from.session.Expiring(ctx, c.ReadTimeout, from.query)
	if err != nil || len(keys) == 0 {
		return nil, err
	}
	if err := c.expire(ctx, keys); err != nil {
		return nil, err
	}
	return keys, c.Ledger.Flush(ctx, from.id, from.query.Epoch)
}
