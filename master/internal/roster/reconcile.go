package roster

import (
	"maps"
	"slices"

	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/master/internal/commit"
)

// reconcile takes the next step towards the ring that there should be.
func (r *Roster) reconcile() {
	err := r.change(r.life, func(draft *ring.Draft) (bool, error) {
		facts := r.facts()
		if r.cfg.plan(draft, facts) {
			return true, nil
		}
		r.resolve()
		r.refuseHopeless(facts)
		return false, nil
	})
	if err != nil {
		r.end(err)
	}
}

// facts gathers what plans are made from. The caller holds mu.
func (r *Roster) facts() facts {
	f := facts{members: map[uint64]condition{}, recovering: !r.ledger.Recovered() && r.inherited}
	for id, m := range r.members {
		switch {
		case m.up():
			f.members[id] = condition{up: true, addr: m.session.Addr, name: m.session.Identity.Name, epoch: m.session.Epoch()}
		case m.unfit != "" || m.silence >= r.cfg.FailAfter && (!r.inherited || r.age >= r.cfg.Grace):
			f.members[id] = condition{gone: true}
		}
	}
	for _, addr := range slices.Sorted(maps.Keys(r.applicants)) {
		if a := r.applicants[addr]; a.waiting {
			f.waiting = append(f.waiting, candidate{a.session.Identity, addr})
		}
	}
	return f
}

// resolve settles what earlier masters left in doubt, once every member has reported.
func (r *Roster) resolve() {
	if r.resolved {
		return
	}
	reports := map[uint64]link.Report{}
	for id, m := range r.members {
		if m.report == nil {
			return
		}
		reports[id] = *m.report
	}
	for _, m := range r.members {
		m.report = nil
	}
	resolutions := commit.Resolve(r.ring, reports)
	if r.inherited {
		r.cfg.Log.Info().Int("in_doubt", len(resolutions)).Msg("every slave has reported")
	}
	r.ledger.Recover(resolutions)
	r.resolved = true
	r.publish()
}

// refuseHopeless tells the ledger of the slaves that writes should not wait for: those
// which are down, and which no length of silence would evict.
func (r *Roster) refuseHopeless(f facts) {
	var down []uint64
	for id, m := range r.members {
		expected := m.unfit == "" && (r.registering(id) || !r.resolved && m.silence < r.cfg.FailAfter)
		if !m.up() && !expected {
			down, f.members[id] = append(down, id), condition{gone: true}
		}
	}
	reasons := map[uint64]string{}
	if len(down) > 0 {
		draft := r.ring.Draft()
		r.cfg.evict(draft, f)
		for _, id := range down {
			if _, stays := draft.Member(id); stays {
				reasons[id] = r.members[id].trouble() + ", and the ring cannot do without it"
			}
		}
	}
	r.ledger.Refuse(reasons)
}

func (r *Roster) registering(id uint64) bool {
	m, _ := r.ring.Member(id)
	for _, a := range r.applicants {
		if a.session != nil && a.session.Identity.Directory == m.Directory {
			return true
		}
	}
	return false
}
