package mover

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/commit"
	"github.com/tandemkv/tandem/master/internal/journal"
	"github.com/tandemkv/tandem/master/internal/roster"
)

const (
	retryPause   = 20 * time.Millisecond
	spoiledPause = 2 * time.Second
)

// pass is one walk through all keys, which brings a slave in sync for some arcs.
type pass struct {
	ring.CatchUp
	target  kv.Participant
	after   kv.Key
	walked  bool
	spoiled []uint64 // the hashes of records that could not be copied
}

// catchUp works on one slave at a time, for as long as that goes well.
func (m *Mover) catchUp(ctx context.Context) {
	interrupted := map[kv.Participant]*pass{}
	for ctx.Err() == nil {
		at := m.Roster.Snapshot()
		kept, pause := map[kv.Participant]*pass{}, retryPause
		for _, member := range at.Ring.Members {
			p := interrupted[member.Participant]
			if p == nil || !p.viable(at) {
				p = newPass(at, member.Participant)
			}
			if len(p.Arcs) == 0 {
				continue
			}
			if err := m.run(ctx, p); err != nil {
				m.Log.Debug().Err(err).Uint64("id", p.Slave).Msg("copying is interrupted")
				kept[p.target] = p
			} else if len(p.spoiled) > 0 {
				pause = spoiledPause
			}
			at = m.Roster.Snapshot()
		}
		m.tidyProgress(at.Ring)
		if interrupted = kept; !at.Ring.Settled() {
			host.Sleep(ctx, m.Clock, pause, at.Superseded)
			continue
		}
		select {
		case <-at.Superseded:
		case <-ctx.Done():
		}
	}
}

// newPass takes on every range that a slave lacks, and that can be copied now.
func newPass(at *roster.Snapshot, target kv.Participant) *pass {
	p := &pass{CatchUp: ring.CatchUp{Slave: target.ID, Epoch: at.Ring.Epoch}, target: target}
	if at.Sessions[target.ID] != nil && at.Ring.Has(target) {
		p.Arcs = at.Ring.Where(func(rg ring.Range) bool { return rg.Holds(target.ID) && !rg.InSync(target.ID) && copyable(at, rg) })
	}
	return p
}

// copyable reports whether a range has a source that is up. One whose loss has been
// accepted has no source at all. It is salvaged when every member is up, since any of
// them may have the best of what is left.
func copyable(at *roster.Snapshot, rg ring.Range) bool {
	_, ok := liveSource(at, rg)
	return ok || len(rg.Sources()) == 0 && len(at.Sessions) == len(at.Ring.Members)
}

func (p *pass) viable(at *roster.Snapshot) bool {
	return at.Ring.Has(p.target) && slices.ContainsFunc(at.Ring.Ranges, p.Covers) &&
		!slices.ContainsFunc(at.Ring.Ranges, func(rg ring.Range) bool { return p.Covers(rg) && !copyable(at, rg) })
}

// run takes a pass to its end. After an error it can be run again.
func (m *Mover) run(ctx context.Context, p *pass) error {
	// An older operation lacks the target, and could commit after its keys were compared.
	draining, cancel := host.WithTimeout(ctx, m.Clock, m.Timeout)
	defer cancel()
	if err := m.Ledger.Drain(draining, p.Arcs, p.Epoch); err != nil {
		return err
	}
	if p.after == "" && !p.walked {
		m.beginProgress(ctx, p)
	}
	for !p.walked {
		began := m.Clock.Now()
		if err := m.copyPage(ctx, p); err != nil {
			return err
		}
		// Resting for as long as the page took leaves the clients their share of whatever
		// is scarce, be it disk, network or processor.
		if !p.walked && !host.Sleep(ctx, m.Clock, m.Clock.Now().Sub(began), nil) {
			return ctx.Err()
		}
	}
	done, current := p.CatchUp, m.Roster.Snapshot().Ring
	done.Arcs = current.Where(func(rg ring.Range) bool {
		return p.Covers(rg) && !slices.ContainsFunc(p.spoiled, func(hash uint64) bool { return current.RangeOf(hash).End == rg.End })
	})
	if len(done.Arcs) == 0 {
		return nil
	}
	if err := m.Roster.Complete(ctx, done); err != nil {
		return err
	}
	m.Journal.NoteSlave(journal.Repair, p.Slave, fmt.Sprintf("has caught up on %.0f%% of the ring", 100*done.Arcs.Share()))
	return nil
}

// copyPage makes the target durably equal to its sources, over the next stretch of keys.
func (m *Mover) copyPage(ctx context.Context, p *pass) error {
	at := m.Roster.Snapshot()
	if !p.viable(at) {
		return commit.ErrStale
	}
	found, err := m.survey(ctx, at, p.askOf(at), p.after)
	if err != nil {
		return err
	}
	routes := map[route][]kv.Key{}
	for _, key := range found.keys {
		r := route{to: p.Slave}
		var ok bool
		if r.from, ok = liveSource(at, at.Ring.RangeOf(ring.Hash(key))); !ok {
			r.from, r.mode = found.newest(key, p.Slave), link.ModeSalvage
		}
		switch want := found.digests[r.from][key]; {
		case want.Damaged:
			if err := m.bypassDamage(ctx, at, p, r, key); err != nil {
				return err
			}
		case want != found.digests[r.to][key]:
			routes[r] = append(routes[r], key)
		}
	}
	for r, keys := range routes {
		fetched, err := m.transfer(ctx, at, r, keys)
		if m.addProgress(p.target, kvmessage.Copy{Fetched: int64(fetched)}); err != nil {
			return err
		}
	}
	// What the target listed may not have been on its disk. It is once it has synced
	// without a restart in between, which would have ended the session.
	if err := m.install(ctx, at, p.Slave, nil); err != nil {
		return err
	}
	if m.Roster.Snapshot().Sessions[p.Slave] != at.Sessions[p.Slave] {
		return commit.ErrStale
	}
	m.addProgress(p.target, kvmessage.Copy{Compared: int64(len(found.keys))})
	p.after, p.walked = found.next, found.next == ""
	return nil
}

// askOf returns what each slave is to list.
func (p *pass) askOf(at *roster.Snapshot) map[uint64]ring.Arcs {
	asked := map[uint64]ring.Arcs{p.Slave: at.Ring.Where(p.Covers)}
	for id := range at.Sessions {
		arcs := at.Ring.Where(func(rg ring.Range) bool {
			source, ok := liveSource(at, rg)
			return p.Covers(rg) && (!ok || source == id)
		})
		if len(arcs) > 0 && id != p.Slave {
			asked[id] = arcs
		}
	}
	return asked
}

// bypassDamage copies a record that is damaged at its source from another replica.
func (m *Mover) bypassDamage(ctx context.Context, at *roster.Snapshot, p *pass, r route, key kv.Key) error {
	if r.mode == link.ModeSalvage { // no sound copy is left, and its loss has been accepted
		return m.install(ctx, at, p.Slave, []kv.Write{{Key: key}})
	}
	m.Damaged(r.from, key)
	err := m.copySound(ctx, at, p.Slave, key)
	if errors.Is(err, errNoSoundCopy) {
		m.Log.Error().Str("key", key.Name()).Uint64("id", r.from).Msg("the only copy of a record is damaged, so its range cannot be copied: put the key again")
		p.spoiled, err = append(p.spoiled, ring.Hash(key)), nil
	}
	return err
}
