// Package coordinator turns clients' requests into reads of the view and of replicas,
// and into operations. Every write of every door goes through [Coordinator.Commit].
package coordinator

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/master/internal/commit"
	"github.com/tandemkv/tandem/master/internal/journal"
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

	Journal *journal.Journal

	Limits      kv.Limits
	Clock       host.Clock
	OpTimeout   time.Duration
	ReadTimeout time.Duration // after which the next replica is asked

	// Damaged is told of a replica's record that fails its checksum. It must not block.
	Damaged func(slave uint64, key kv.Key)

	gate     atomic.Pointer[opening]
	folds    folds
	timeouts host.Timeouts
}

// Commit runs a transaction. It returns the version of its first update, which those of
// the others follow one by one, or zero if it has made none.
func (c *Coordinator) Commit(ctx context.Context, txn kv.Txn) (kv.Stamp, error) {
	if err := c.Limits.CheckTxn(txn); err != nil {
		return 0, err
	}
	written, all, err := keysOf(txn)
	if err != nil {
		return 0, err
	}
	ctx, txn = c.timeouts.Next(ctx, c.Clock, c.OpTimeout), txn.WithExpiriesRead()
	attempt := (*Coordinator).attempt
	if len(all) == 1 && c.Locks.Held(all[0]) {
		attempt = (*Coordinator).attemptFolded
	}
	for ; ; attempt = (*Coordinator).attempt {
		if err := c.Ledger.Refusal(written); err != nil {
			return 0, err
		}
		passed, err := c.admit(ctx, written, all)
		if err != nil {
			return 0, err
		}
		// An interrupted operation has certainly failed, so running it again is safe.
		if version, err := attempt(c, ctx, txn, all); !errors.Is(err, commit.ErrInterrupted) {
			return c.acknowledge(passed, version, err)
		}
	}
}

// attempt holds every key that is read or written from before the first check until the
// outcome. That makes transactions strictly serializable, those that only read included.
func (c *Coordinator) attempt(ctx context.Context, txn kv.Txn, keys []kv.Key) (kv.Stamp, error) {
	unlock, err := c.lock(ctx, keys)
	if err != nil {
		return 0, err
	}
	expired, err := c.check(ctx, txn.Checks)
	if len(expired) > 0 {
		return 0, c.purgeAndRepeat(ctx, expired, unlock)
	}
	var writes []kv.Write
	if err == nil {
		writes, err = c.writesOf(txn)
	}
	if len(writes) == 0 {
		unlock()
		return 0, err
	}
	if err := c.noted(c.Ledger.Commit(ctx, writes, unlock)); err != nil {
		return 0, err
	}
	return writes[0].Version, nil
}

// writesOf returns the writes of a transaction whose checks have passed, or none and an error.
func (c *Coordinator) writesOf(txn kv.Txn) (_ []kv.Write, err error) {
	if txn.Decide != nil {
		if txn.Updates, err = txn.Decide(c.Clock.Now()); err == nil {
			err = c.Limits.CheckTxn(kv.Txn{Updates: txn.Updates})
		}
		if err != nil {
			return nil, err
		}
	}
	writes := make([]kv.Write, len(txn.Updates))
	for i, u := range txn.Updates {
		if writes[i] = (kv.Write{Key: u.Key, Record: kv.Record{Value: u.Value, Expires: u.Expires}}); u.TTL > 0 {
			writes[i].Expires = c.Clock.Now().Add(u.TTL + time.Millisecond - 1).UnixMilli()
		}
	}
	return writes, nil
}

// noted puts a write's error in the journal.
func (c *Coordinator) noted(err error) error {
	if err != nil {
		c.Journal.Note(journal.Abort, "a write was not acknowledged: "+err.Error())
	}
	return err
}

func (c *Coordinator) lock(ctx context.Context, keys []kv.Key) (unlock func(), err error) {
	if err := c.awaitSalvage(ctx, keys); err != nil {
		return nil, err
	}
	if c.Locks.Lock(ctx, keys) != nil {
		return nil, errBusy
	}
	return func() { c.Locks.Unlock(keys) }, nil
}

// check tests the records of locked keys. If it returns keys that have expired, it has no
// verdict: they must be deleted before they can count as absent.
func (c *Coordinator) check(ctx context.Context, checks []kv.Check) ([]kv.Key, error) {
	if len(checks) == 0 {
		return nil, nil
	}
	// The locks keep out this term's writes, but only recovery's end those of earlier terms.
	if err := c.Ledger.AwaitRecovery(ctx); err != nil {
		return nil, err
	}
	keys := make([]kv.Key, len(checks))
	for i, check := range checks {
		keys[i] = check.Key
	}
	var expired []kv.Key
	err := c.readEach(ctx, keys, func(i int, record kv.Record) error {
		if c.expired(record) {
			expired = append(expired, keys[i])
			return nil
		}
		return checks[i].Test(record)
	})
	return distinct(expired), err
}

// keysOf returns, sorted, the keys that a transaction writes and all that it names.
func keysOf(txn kv.Txn) (written, all []kv.Key, err error) {
	written = make([]kv.Key, len(txn.Updates))
	for i, u := range txn.Updates {
		written[i] = u.Key
	}
	if written = distinct(written); len(written) < len(txn.Updates) {
		return nil, nil, fmt.Errorf("%w: a transaction may write a key only once", kv.ErrInvalid)
	}
	all = slices.Clip(written)
	for _, check := range txn.Checks {
		all = append(all, check.Key)
	}
	if all = distinct(all); len(all) > kv.MaxOperationKeys || len(txn.Checks) > 2*kv.MaxOperationKeys {
		return nil, nil, kv.ErrOperationTooLarge
	}
	return written, all, nil
}

// distinct sorts keys in place, and drops repeats.
func distinct(keys []kv.Key) []kv.Key {
	slices.Sort(keys)
	return slices.Compact(keys)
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
