package ring

import (
	"cmp"
	"slices"
)

// Draft is the next ring in the making. Its methods, and its fields, say who the
// members are and what is asked of them; Finish works out what that means for each
// range. Every kind of change is therefore carried out by the same steps.
type Draft struct{ Ring }

// Draft begins the ring that follows r.
func (r *Ring) Draft() *Draft {
	d := &Draft{*r}
	d.Epoch++
	d.Members = slices.Clone(r.Members)
	d.Ranges = slices.Clone(r.Ranges)
	for i, rg := range d.Ranges {
		d.Ranges[i].Replicas = slices.Clone(rg.Replicas)
	}
	return d
}

// Admit adds a slave as a new participant, at its Position or just after.
func (d *Draft) Admit(m Member) {
	m.Admitted = d.Epoch
	for slices.ContainsFunc(d.Members, func(other Member) bool { return other.Position == m.Position }) {
		m.Position++
	}
	d.Members = append(d.Members, m)
	d.sortMembers()
}

// NewID returns an unused ID that evens out the ring. Its low bits are those of
// salt, so that it is unlikely to be that of a slave which is evicted for now.
func (d *Draft) NewID(salt uint32) uint64 {
	for id := d.widestGap() ^ uint64(salt); ; id++ {
		if _, taken := d.Member(id); !taken {
			return id
		}
	}
}

// Remove takes a slave out of the ring, and out of every range.
func (d *Draft) Remove(id uint64) {
	d.Members = slices.DeleteFunc(d.Members, func(m Member) bool { return m.ID == id })
	for i, rg := range d.Ranges {
		d.Ranges[i].Replicas = slices.DeleteFunc(rg.Replicas, func(r Replica) bool { return r.ID == id })
	}
}

// Update changes a member.
func (d *Draft) Update(id uint64, change func(*Member)) {
	if i := slices.IndexFunc(d.Members, func(m Member) bool { return m.ID == id }); i >= 0 {
		change(&d.Members[i])
		d.sortMembers()
	}
}

func (d *Draft) sortMembers() {
	slices.SortFunc(d.Members, func(a, b Member) int { return cmp.Compare(a.Position, b.Position) })
}

// CatchUp is a slave's copying of some of the ranges that it lacked at an epoch.
type CatchUp struct {
	Slave uint64
	Epoch uint64
	Arcs  Arcs
}

// Covers reports whether rg, of that epoch or a later one, is still to be copied by
// c. A replica that was dropped and added again has missed writes, so it is not.
func (c CatchUp) Covers(rg Range) bool {
	return c.Arcs.Contains(rg.End) && slices.ContainsFunc(rg.Replicas, func(r Replica) bool {
		return r.ID == c.Slave && !r.InSync && r.Since <= c.Epoch
	})
}

// Complete puts in sync the replicas that c has copied.
func (d *Draft) Complete(c CatchUp) {
	for _, rg := range d.Ranges {
		if c.Covers(rg) {
			i := slices.IndexFunc(rg.Replicas, func(r Replica) bool { return r.ID == c.Slave })
			rg.Replicas[i] = Replica{ID: c.Slave, InSync: true}
		}
	}
}

// Finish returns the ring in which each range has taken its next step towards the
// replicas that it should have.
func (d *Draft) Finish() *Ring {
	borders := d.borders()
	ends := slices.Clone(borders)
	for _, rg := range d.Ranges {
		ends = append(ends, rg.End)
	}
	slices.Sort(ends)
	var ranges []Range
	for _, end := range slices.Compact(ends) {
		ranges = append(ranges, d.step(end))
	}

	next := d.Ring
	next.Ranges = nil
	for i, rg := range ranges {
		// A range that is being copied is never merged, so that a CatchUp covers all
		// of a range or none.
		merged := rg.Settled() && len(borders) > 0 && !slices.Contains(borders, rg.End) &&
			slices.Equal(rg.Replicas, ranges[(i+1)%len(ranges)].Replicas)
		if !merged {
			next.Ranges = append(next.Ranges, rg)
		}
	}
	return &next
}

// step gives the range that ends at end its wanted replicas, and keeps its old ones
// until all of those are in sync.
func (d *Draft) step(end uint64) Range {
	old, next := d.RangeOf(end), Range{End: end}
	for _, id := range d.Wanted(end) {
		replica := Replica{ID: id, Since: d.Epoch}
		if i := slices.IndexFunc(old.Replicas, func(r Replica) bool { return r.ID == id }); i >= 0 {
			replica = old.Replicas[i]
		} else if d.Epoch == 1 { // there is nothing to copy yet
			replica = Replica{ID: id, InSync: true}
		}
		next.Replicas = append(next.Replicas, replica)
	}
	if len(next.Replicas) > 0 && next.Settled() {
		return next
	}
	for _, r := range old.Replicas {
		if r.InSync && !next.Holds(r.ID) {
			next.Replicas = append(next.Replicas, r)
		}
	}
	return next
}
