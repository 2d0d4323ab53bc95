package roster

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/commit"
)

// ErrNoRing is the error of a request to a cluster that has not formed.
var ErrNoRing = errors.New("the cluster has not formed yet: start its slaves")

// NoSuchSlave returns the error for an ID that is not in the ring.
func NoSuchSlave(id uint64) error {
	return fmt.Errorf("there is no slave %d in the ring: `kvclient slaves` lists them", id)
}

// request is change for all that must wait until the earlier terms are settled.
func (r *Roster) request(ctx context.Context, edit func(*ring.Draft) (bool, error)) error {
	return r.change(ctx, func(d *ring.Draft) (bool, error) {
		if !r.ledger.Recovered() {
			return false, commit.ErrRecovering
		}
		return edit(d)
	})
}

// Complete puts in sync what a slave has finished copying.
func (r *Roster) Complete(ctx context.Context, done ring.CatchUp) error {
	return r.request(ctx, func(d *ring.Draft) (bool, error) {
		d.Complete(done)
		return true, nil
	})
}

// Move lets move change the members' positions. It reports whether it has.
func (r *Roster) Move(ctx context.Context, move func(current *ring.Ring, next *ring.Draft) bool) error {
	return r.request(ctx, func(d *ring.Draft) (bool, error) {
		if len(d.Members) == 0 || slices.ContainsFunc(d.Members, func(m ring.Member) bool { return m.Leaving }) {
			return false, errors.New("cannot rebalance while a slave is leaving: try again when it has left")
		}
		return move(r.ring, d), nil
	})
}

// Leave has a slave hand its ranges over. It is removed, and exits, when it holds none.
func (r *Roster) Leave(ctx context.Context, id uint64) error {
	return r.request(ctx, func(d *ring.Draft) (bool, error) {
		if _, ok := d.Member(id); !ok {
			return false, NoSuchSlave(id)
		}
		staying := 0
		for _, m := range d.Members {
			if m.ID != id && !m.Leaving && r.members[m.ID].up() {
				staying++
			}
		}
		switch {
		case staying < r.cfg.needed():
			return false, fmt.Errorf("too few slaves would remain: %d, where --replicas and --min-slaves need %d; add a slave first", staying, r.cfg.needed())
		case !r.members[id].up() && !spare(r.ring, id, r.facts()):
			return false, fmt.Errorf("slave %d is down, and no other slave that is up has all of its data: start it, or use accept-loss", id)
		}
		d.Update(id, func(m *ring.Member) { m.Leaving = true })
		return true, nil
	})
}

// AcceptLoss evicts a slave that is down, even if it has the last copy of a range. It
// returns what that costs, and with dryRun does nothing more.
func (r *Roster) AcceptLoss(ctx context.Context, id uint64, dryRun bool) (loss kvmessage.Loss, err error) {
	err = r.change(ctx, func(d *ring.Draft) (bool, error) {
		switch m := r.members[id]; {
		case m == nil:
			return false, NoSuchSlave(id)
		case m.up():
			return false, fmt.Errorf("slave %d is up, so nothing is lost: to remove it, use leave", id)
		}
		d.Remove(id)
		admit(d, r.facts())
		r.cfg.recallLeavers(d)
		loss = lossOf(r.ring, id)
		loss.Down = r.strandedOn(id)
		return !dryRun, nil
	})
	return loss, err
}

// strandedOn lists the other in-sync replicas of those ranges of a slave in which none is up.
func (r *Roster) strandedOn(id uint64) (down []kvmessage.SlaveID) {
	for _, rg := range r.ring.Ranges {
		sources := rg.Sources()
		if !slices.Contains(sources, id) || slices.ContainsFunc(sources, func(id uint64) bool { return r.members[id].up() }) {
			continue
		}
		for _, other := range sources {
			if other != id {
				down = append(down, kvmessage.SlaveID(other))
			}
		}
	}
	slices.Sort(down)
	return slices.Compact(down)
}

// lossOf lists the ranges of which a slave is the only in-sync replica.
func lossOf(r *ring.Ring, id uint64) kvmessage.Loss {
	loss := kvmessage.Loss{Ranges: []kvmessage.LostRange{}}
	for i, rg := range r.Ranges {
		if !slices.Equal(rg.Sources(), []uint64{id}) {
			continue
		}
		arc := r.Arc(i)
		lost := kvmessage.LostRange{Start: arc.Start, End: arc.End, Survivors: []kvmessage.SlaveID{}}
		for _, replica := range rg.Replicas {
			if !replica.InSync {
				lost.Survivors = append(lost.Survivors, kvmessage.SlaveID(replica.ID))
			}
		}
		loss.Ranges, loss.Share = append(loss.Ranges, lost), loss.Share+arc.Share()
	}
	return loss
}
