package coordinator

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/master/internal/commit"
	"github.com/tandemkv/tandem/master/internal/peer"
	"github.com/tandemkv/tandem/master/internal/roster"
)

// source is a slave, and the arcs that it is to answer for.
type source struct {
	id      uint64
	session *peer.Session
	query   link.Query
}

// consult has attempt deal with one in-sync replica of every range, and return the errors of
// those that failed. If any has it starts again, and prefers the others.
func (c *Coordinator) consult(ctx context.Context, attempt func(epoch uint64, sources []source) map[uint64]error) error {
	patience, cancel := host.WithTimeout(ctx, c.Clock, c.OpTimeout)
	defer cancel()
	// Until then an operation of an earlier term may be applied at only some of its slaves.
	if err := c.Ledger.AwaitRecovery(patience); err != nil {
		return err
	}
	for failures := map[uint64]int{}; ; {
		at := c.Roster.Snapshot()
		sources, err := chooseSources(at, failures)
		if err != nil {
			return err
		}
		failed := attempt(at.Ring.Epoch, sources)
		if len(failed) == 0 {
			return nil
		}
		var refusals kv.Refusals
		for _, from := range sources {
			if err := failed[from.id]; errors.Is(err, errUndeletable) {
				return err
			} else if err != nil {
				failures[from.id]++
				refusals = append(refusals, kv.Refusal{Slave: from.id, Reason: peer.Reason(err)})
			}
		}
		// A change of the ring spoils a long count through nobody's fault.
		if overtaken := at.Ring != c.Roster.Snapshot().Ring && ctx.Err() == nil; !overtaken && !host.Sleep(patience, c.Clock, retryPause, nil) {
			return refusals
		}
	}
}

// gather consults the replicas with a question, once each has applied all that has committed.
func gather[T any](ctx context.Context, c *Coordinator, ask func(context.Context, source) (T, error)) ([]T, error) {
	var answers []T
	err := c.consult(ctx, func(epoch uint64, sources []source) map[uint64]error {
		answers = make([]T, len(sources))
		return atOnce(sources, func(i int, from source) (err error) {
			flushing, cancel := host.WithTimeout(ctx, c.Clock, c.ReadTimeout)
			defer cancel()
			if err = c.Ledger.Flush(flushing, from.id, epoch); err == nil {
				answers[i], err = ask(ctx, from)
			}
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	return answers, nil
}

// atOnce calls every source concurrently, and returns the errors by slave.
func atOnce(sources []source, call func(int, source) error) map[uint64]error {
	errs := make([]error, len(sources))
	var calls sync.WaitGroup
	for i, from := range sources {
		calls.Go(func() { errs[i] = call(i, from) })
	}
	calls.Wait()
	failed := map[uint64]error{}
	for i, err := range errs {
		if err != nil {
			failed[sources[i].id] = err
		}
	}
	return failed
}

// chooseSources gives each range to the replica, in sync and up, that has failed least.
func chooseSources(at *roster.Snapshot, failures map[uint64]int) ([]source, error) {
	if at.Ring.Epoch == 0 {
		return nil, roster.ErrNoRing
	}
	chosen := map[uint64]uint64{} // by the range's end
	for _, rg := range at.Ring.Ranges {
		ids := rg.Sources()
		if len(ids) == 0 {
			return nil, commit.ErrNoSource
		}
		up := slices.DeleteFunc(slices.Clone(ids), func(id uint64) bool { return at.Sessions[id] == nil })
		if len(up) == 0 {
			return nil, kv.Refusals{{Slave: ids[0], Reason: slaveDown}}
		}
		chosen[rg.End] = slices.MinFunc(up, func(a, b uint64) int { return cmp.Compare(failures[a], failures[b]) })
	}
	var sources []source
	for id, session := range at.Sessions {
		if arcs := at.Ring.Where(func(rg ring.Range) bool { return chosen[rg.End] == id }); len(arcs) > 0 {
			sources = append(sources, source{id, session, link.Query{Epoch: at.Ring.Epoch, Arcs: arcs}})
		}
	}
	return sources, nil
}
