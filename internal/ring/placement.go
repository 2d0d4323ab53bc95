package ring

import (
	"cmp"
	"math"
	"slices"
)

// Wanted returns the slaves that should hold hash: the first at or after it, and
// those that follow.
func (r *Ring) Wanted(hash uint64) []uint64 {
	first, _ := slices.BinarySearchFunc(r.Members, hash, func(m Member, hash uint64) int { return cmp.Compare(m.Position, hash) })
	ids := make([]uint64, min(r.Replicas, len(r.Members)))
	for i := range ids {
		ids[i] = r.Members[(first+i)%len(r.Members)].ID
	}
	return ids
}

// Seed returns the next ring of a store that holds nothing: the given slaves
// join, and every replica is in sync without any copying.
func (r *Ring) Seed(joining ...Member) *Ring {
	next := r.next()
	for _, m := range joining {
		m.Admitted, m.Position = next.Epoch, m.ID
		next.Members = append(next.Members, m)
	}
	slices.SortFunc(next.Members, func(a, b Member) int { return cmp.Compare(a.Position, b.Position) })
	next.Ranges = nil
	for _, m := range next.Members {
		rg := Range{End: m.Position}
		for _, id := range next.Wanted(m.Position) {
			rg.Replicas = append(rg.Replicas, Replica{ID: id, InSync: true})
		}
		next.Ranges = append(next.Ranges, rg)
	}
	return next
}

// WithAddr returns the next ring, in which a member has another address.
func (r *Ring) WithAddr(id uint64, addr string) *Ring {
	next := r.next()
	for i := range next.Members {
		if next.Members[i].ID == id {
			next.Members[i].Addr = addr
		}
	}
	return next
}

// next returns a copy of r, with the next epoch, that may be modified.
func (r *Ring) next() *Ring {
	next := *r
	next.Epoch++
	next.Members = slices.Clone(r.Members)
	next.Ranges = slices.Clone(r.Ranges)
	for i, rg := range next.Ranges {
		next.Ranges[i].Replicas = slices.Clone(rg.Replicas)
	}
	return &next
}

// WidestGap returns the middle of the longest arc between the given positions.
func WidestGap(positions []uint64) uint64 {
	positions = slices.Compact(slices.Sorted(slices.Values(positions)))
	switch len(positions) {
	case 0:
		return math.MaxUint64 / 4
	case 1:
		return positions[0] + math.MaxUint64/2
	}
	var start, width uint64
	for i, p := range positions {
		if w := positions[(i+1)%len(positions)] - p; w > width {
			start, width = p, w
		}
	}
	return start + width/2
}
