package ring

import "slices"

// Arc is the hashes after Start, up to and including End, wrapping round. If the
// two are equal it is the whole ring.
type Arc struct {
	Start uint64 `json:"start,string"`
	End   uint64 `json:"end,string"`
}

// Contains reports whether hash is on the arc.
func (a Arc) Contains(hash uint64) bool { return hash-a.Start-1 <= a.End-a.Start-1 }

// Share returns the part of the ring that the arc covers.
func (a Arc) Share() float64 { return (float64(a.End-a.Start-1) + 1) / (1 << 64) }

// Arcs is a set of hashes, as arcs that do not overlap.
type Arcs []Arc

// Contains reports whether hash is in the set.
func (as Arcs) Contains(hash uint64) bool {
	return slices.ContainsFunc(as, func(a Arc) bool { return a.Contains(hash) })
}

// Share returns the part of the ring that the set covers.
func (as Arcs) Share() (share float64) {
	for _, a := range as {
		share += a.Share()
	}
	return share
}

// Arc returns the hashes of r.Ranges[i].
func (r *Ring) Arc(i int) Arc {
	return Arc{Start: r.Ranges[(i+len(r.Ranges)-1)%len(r.Ranges)].End, End: r.Ranges[i].End}
}

// Where returns the hashes of the ranges that match.
func (r *Ring) Where(match func(Range) bool) Arcs {
	var arcs Arcs
	for i, rg := range r.Ranges {
		if !match(rg) {
			continue
		}
		if arc, n := r.Arc(i), len(arcs); n > 0 && arcs[n-1].End == arc.Start {
			arcs[n-1].End = arc.End
		} else {
			arcs = append(arcs, arc)
		}
	}
	return arcs
}

// Held returns the hashes of which a slave is a replica.
func (r *Ring) Held(id uint64) Arcs {
	return r.Where(func(rg Range) bool { return rg.Holds(id) })
}
