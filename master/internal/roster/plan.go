package roster

import (
	"hash/crc32"
	"slices"

	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
)

// Policy is what the operator asks of the ring.
type Policy struct {
	Replicas  int
	Placement ring.Placement
	MinSlaves int
}

// facts is all that a plan depends on, besides the ring.
type facts struct {
	members    map[uint64]condition
	waiting    []candidate
	recovering bool
}

// condition is how a member is. One that is neither up nor gone may yet come back.
type condition struct {
	up, gone bool
	addr     string // this and the rest are for one that is up
	name     string
	epoch    uint64
}

// candidate is a slave that would join.
type candidate struct {
	link.Identity
	addr string
}

// plan makes in d the changes that the facts call for, and reports whether there are any.
func (p Policy) plan(d *ring.Draft, f facts) bool {
	if d.Epoch == 1 {
		d.Replicas, d.Placement = p.Replicas, p.Placement
		admit(d, f)
		return len(d.Members) >= p.MinSlaves
	}
	// Until the earlier terms are settled, slaves join only in the place of evicted ones.
	changed := p.evict(d, f)
	if changed || !f.recovering {
		changed = admit(d, f) || changed
	}
	if changed {
		p.recallLeavers(d)
	}
	if f.recovering {
		return changed
	}
	if d.Replicas != p.Replicas || d.Placement != p.Placement {
		d.Replicas, d.Placement, changed = p.Replicas, p.Placement, true
		p.recallLeavers(d)
	}
	for _, m := range slices.Clone(d.Members) {
		switch c := f.members[m.ID]; {
		case !c.up || m.Admitted == d.Epoch:
		case m.Leaving && len(d.Held(m.ID)) == 0 && c.epoch == d.Epoch-1: // it knows that it is leaving
			d.Remove(m.ID)
			changed = true
		case m.Addr != c.addr || m.Name != c.name:
			d.Update(m.ID, func(m *ring.Member) { m.Addr, m.Name = c.addr, c.name })
			changed = true
		}
	}
	return changed
}

// evict removes the members that are gone, where the ring can do without them.
func (p Policy) evict(d *ring.Draft, f facts) (changed bool) {
	for _, m := range slices.Clone(d.Members) {
		if f.members[m.ID].gone && spare(&d.Ring, m.ID, f) && p.enoughWithout(&d.Ring, m.ID, f) {
			d.Remove(m.ID)
			changed = true
		}
	}
	return changed
}

// spare reports whether each range that a slave holds in sync has another such replica.
// That one must be up: if both are silent, there is no telling which will come back.
func spare(r *ring.Ring, id uint64, f facts) bool {
	return !slices.ContainsFunc(r.Ranges, func(rg ring.Range) bool {
		return rg.InSync(id) && !slices.ContainsFunc(rg.Sources(), func(other uint64) bool { return other != id && f.members[other].up })
	})
}

// enoughWithout reports whether enough slaves would be left to take writes, counting
// those that wait to join.
func (p Policy) enoughWithout(r *ring.Ring, id uint64, f facts) bool {
	trial := r.Draft()
	for _, m := range r.Members {
		if m.ID == id || f.members[m.ID].gone && spare(r, m.ID, f) {
			trial.Remove(m.ID)
		}
	}
	admit(trial, f)
	left := 0
	for _, m := range trial.Members {
		if m.Admitted == trial.Epoch || !f.members[m.ID].gone {
			left++
		}
	}
	return left >= p.MinSlaves
}

// admit adds the waiting slaves whose IDs are free. One that was a member before takes
// its old position, so that most of what it holds is still of use.
func admit(d *ring.Draft, f facts) (changed bool) {
	for _, c := range f.waiting {
		m := ring.Member{Directory: c.Directory, Addr: c.addr, Name: c.Name}
		if m.ID = d.NewID(crc32.ChecksumIEEE([]byte(c.Directory))); c.ID != nil {
			m.ID = uint64(*c.ID)
		}
		if m.Position = m.ID; c.Member.Admitted != 0 {
			m.Position = c.Member.Position
		}
		taken := slices.ContainsFunc(d.Members, func(other ring.Member) bool {
			// A damaged directory that has forgotten its ID may be that of any absent member.
			absent := other.Admitted < d.Epoch && !f.members[other.ID].up
			return other.ID == m.ID || other.Directory == m.Directory || c.ID == nil && c.Damage != "" && absent
		})
		if !taken && !c.Member.Leaving {
			d.Admit(m)
			changed = true
		}
	}
	return changed
}

// needed returns how many slaves must stay when one leaves by choice.
func (p Policy) needed() int { return max(p.MinSlaves, p.Replicas) }

// recallLeavers calls off every leave if too few slaves would stay.
func (p Policy) recallLeavers(d *ring.Draft) {
	staying := 0
	for _, m := range d.Members {
		if !m.Leaving {
			staying++
		}
	}
	for i := range d.Members {
		d.Members[i].Leaving = d.Members[i].Leaving && staying >= p.needed()
	}
}
