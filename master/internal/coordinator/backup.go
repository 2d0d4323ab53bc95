package coordinator

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"sync"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/peer"
)

// futile is an error that repeating the request will not cure.
type futile struct{ error }

func (futile) Is(target error) bool { return target == kv.ErrInvalid }

func futilef(format string, args ...any) error { return futile{fmt.Errorf(format, args...)} }

// OpenSnapshot has one in-sync replica of each range keep its records as they are now. The
// master remembers nothing of it, so the snapshot outlives a change of the ring or the leader.
func (c *Coordinator) OpenSnapshot(ctx context.Context) (kvmessage.Snapshot, error) {
	ctx, cancel := host.WithTimeout(ctx, c.Clock, c.OpTimeout)
	defer cancel()
	var snapshot kvmessage.Snapshot
	err := c.consult(ctx, func(epoch uint64, sources []source) (failed map[uint64]error) {
		if failed = c.presort(ctx, sources); len(failed) > 0 {
			return failed
		}
		if snapshot, failed = c.cut(ctx, epoch, sources); len(failed) > 0 {
			snapshot.Parts = slices.DeleteFunc(snapshot.Parts, func(id kvmessage.SlaveID) bool { return failed[uint64(id)] != nil })
			c.CloseSnapshot(ctx, snapshot)
		}
		return failed
	})
	if err != nil {
		return kvmessage.Snapshot{}, err
	}
	return snapshot, nil
}

// presort has each source put its recent writes in order, as any scan does. Left to the cut,
// that would hold up the slave's link.
func (c *Coordinator) presort(ctx context.Context, sources []source) map[uint64]error {
	return atOnce(sources, func(_ int, from source) error {
		q := from.query
		q.KeysOnly, q.Limit = true, 1
		_, err := from.session.Scan(ctx, c.ReadTimeout, q)
		return err
	})
}

// cut makes one attempt. Each has its own ID, so that parts of two can never be mixed.
func (c *Coordinator) cut(ctx context.Context, epoch uint64, sources []source) (kvmessage.Snapshot, map[uint64]error) {
	ctx, cancel := host.WithTimeout(ctx, c.Clock, c.ReadTimeout)
	defer cancel()
	snapshot, parts := kvmessage.Snapshot{ID: rand.Text(), Taken: c.Clock.Now().UTC()}, map[uint64]link.Cut{}
	for _, from := range sources {
		snapshot.Parts = append(snapshot.Parts, kvmessage.SlaveID(from.id))
		parts[from.id] = link.Cut{ID: snapshot.ID, Arcs: from.query.Arcs}
	}
	return snapshot, c.Ledger.Cut(ctx, epoch, parts)
}

// ReadSnapshot returns the records that follow a cursor, even those that have expired.
func (c *Coordinator) ReadSnapshot(ctx context.Context, at kvmessage.SnapshotCursor) (kv.Page, error) {
	slave := uint64(at.Part)
	session := c.Roster.Snapshot().Sessions[slave]
	if session == nil {
		return kv.Page{}, fmt.Errorf("slave %d, which has a part of the snapshot, is down", slave)
	}
	page, err := session.CutPage(ctx, c.OpTimeout, at)
	if peer.Refused(err, kvmessage.CodeNotFound) {
		return kv.Page{}, futilef("slave %d has lost its part of the snapshot: it has restarted, or had to drop it", slave)
	} else if err != nil {
		return kv.Page{}, kv.Refusals{{Slave: slave, Reason: peer.Reason(err)}}
	}
	for _, w := range page.Records {
		if w.Version == 0 {
			c.Damaged(slave, w.Key)
			return kv.Page{}, futilef("slave %d has a damaged record of the key %.64q, which `kvclient verify` mends", slave, w.Key.Name())
		}
	}
	return page, nil
}

// CloseSnapshot lets the slaves drop a snapshot.
func (c *Coordinator) CloseSnapshot(ctx context.Context, snapshot kvmessage.Snapshot) {
	var calls sync.WaitGroup
	defer calls.Wait()
	for id, session := range c.Roster.Snapshot().Sessions {
		if slices.Contains(snapshot.Parts, kvmessage.SlaveID(id)) {
			calls.Go(func() { session.EndCut(ctx, c.ReadTimeout, snapshot.ID) })
		}
	}
}
