package ring

import (
	"cmp"
	"math"
	"math/bits"
	"slices"
)

// Placement is the rule that picks a key's replicas.
type Placement string

// The placements.
const (
	Successor Placement = "successor" // the first slave at or after the hash, and those that follow
	Symmetric Placement = "symmetric" // the first slaves after points spaced evenly from the hash
)

// Wanted returns the slaves that should hold hash, the primary first.
func (r *Ring) Wanted(hash uint64) []uint64 {
	var ids []uint64
	for i := range r.Replicas {
		first, _ := slices.BinarySearchFunc(r.Members, hash+r.offset(i), func(m Member, point uint64) int {
			return cmp.Compare(m.Position, point)
		})
		for n := range r.Members {
			if m := r.Members[(first+n)%len(r.Members)]; !m.Leaving && !slices.Contains(ids, m.ID) {
				ids = append(ids, m.ID)
				break
			}
		}
	}
	return ids
}

// offset returns how far after a key's hash the search for its i'th replica starts.
func (r *Ring) offset(i int) uint64 {
	if r.Placement != Symmetric {
		return 0
	}
	offset, _ := bits.Div64(uint64(i), 0, uint64(r.Replicas))
	return offset
}

// borders returns the hashes after which Wanted may change.
func (r *Ring) borders() []uint64 {
	var borders []uint64
	for _, m := range r.Members {
		for i := range r.Replicas {
			borders = append(borders, m.Position-r.offset(i))
		}
	}
	return borders
}

// widestGap returns the middle of the longest arc between members.
func (r *Ring) widestGap() uint64 {
	if len(r.Members) == 0 {
		return math.MaxUint64 / 4
	}
	var start, width uint64
	for i, m := range r.Members {
		if w := r.Members[(i+1)%len(r.Members)].Position - m.Position - 1; w >= width {
			start, width = m.Position, w
		}
	}
	return start + width/2 + 1
}
