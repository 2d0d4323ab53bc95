// Package coordinator turns clients' requests into reads of the view and of replicas,
// and into operations. Every write of every door goes through [Coordinator.Apply].
package coordinator

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/master/internal/commit"
	"github.com/tandemkv/tandem/master/internal/locks"
	"github.com/tandemkv/tandem/master/internal/roster"
	"github.com/tandemkv/tandem/master/internal/view"
)

var errBusy = errors.New("timed out waiting for an earlier write of the key")

// Coordinator is safe for concurrent use.
type Coordinator struct {
	Locks  *locks.Table
	View   *view.View
	Ledger *commit.Ledger
	Roster *roster.Roster

	Limits      kv.Limits
	Clock       host.Clock
	OpTimeout   time.Duration
	ReadTimeout time.Duration // after which the next replica is asked

	// Damaged is told of a replica's record that fails its checksum. It must not block.
	Damaged func(slave uint64, key kv.Key)
}

// Change is what one operation is to do.
type Change struct {
	// Keys are all that it reads or writes, sorted and distinct.
	Keys []kv.Key

	// Decide runs with the keys locked, and returns the writes or why there are none. It
	// runs again if the operation has to.
	Decide func(ctx context.Context) ([]kv.Write, error)
}

// Apply commits a change, and returns its writes with their versions.
func (c *Coordinator) Apply(ctx context.Context, change Change) ([]kv.Write, error) {
	ctx, cancel := host.WithTimeout(ctx, c.Clock, c.OpTimeout)
	defer cancel()
	unlock := func() { c.Locks.Unlock(change.Keys) }
	for {
		if err := c.Ledger.Refusal(change.Keys); err != nil {
			return nil, err
		}
		if err := c.awaitSalvage(ctx, change.Keys); err != nil {
			return nil, err
		}
		if c.Locks.Lock(ctx, change.Keys) != nil {
			return nil, errBusy
		}
		writes, err := change.Decide(ctx)
		if err != nil || len(writes) == 0 {
			unlock()
			return nil, err
		}
		// An interrupted operation has certainly failed, so running it again is safe.
		if err = c.Ledger.Commit(ctx, writes, unlock); !errors.Is(err, commit.ErrInterrupted) {
			return writes, err
		}
	}
}

// Put gives a key a value, which must not be nil, and returns the new version.
func (c *Coordinator) Put(ctx context.Context, key kv.Key, value []byte) (kv.Stamp, error) {
	if err := c.Limits.Check(key, value); err != nil {
		return 0, err
	}
	writes, err := c.Apply(ctx, Change{Keys: []kv.Key{key}, Decide: func(context.Context) ([]kv.Write, error) {
		return []kv.Write{{Key: key, Record: kv.Record{Value: value}}}, nil
	}})
	if err != nil {
		return 0, err
	}
	return writes[0].Version, nil
}

// Del removes a key, or returns [kv.ErrNotFound].
func (c *Coordinator) Del(ctx context.Context, key kv.Key) error {
	if err := c.Limits.Check(key, nil); err != nil {
		return err
	}
	_, err := c.Apply(ctx, Change{Keys: []kv.Key{key}, Decide: func(ctx context.Context) ([]kv.Write, error) {
		switch record, err := c.readLocked(ctx, key); {
		case err != nil:
			return nil, err
		case !record.Exists():
			return nil, kv.ErrNotFound
		}
		return []kv.Write{{Key: key}}, nil
	}})
	return err
}

// readLocked reads a key for a write to depend on. The lock keeps out this term's writes,
// but only the end of recovery keeps out those of earlier terms.
func (c *Coordinator) readLocked(ctx context.Context, key kv.Key) (kv.Record, error) {
	if err := c.Ledger.AwaitRecovery(ctx); err != nil {
		return kv.Record{}, err
	}
	return c.read(ctx, key)
}

// IgnoreNext has a slave vote abort on its next write.
func (c *Coordinator) IgnoreNext(ctx context.Context, id uint64) error {
	snapshot := c.Roster.Snapshot()
	if _, ok := snapshot.Ring.Member(id); !ok {
		return roster.NoSuchSlave(id)
	}
	session := snapshot.Sessions[id]
	if session == nil {
		return fmt.Errorf("slave %d is down", id)
	}
	return session.IgnoreNext(ctx, c.OpTimeout)
}
