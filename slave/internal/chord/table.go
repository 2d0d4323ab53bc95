// Package chord finds the first live slave at or after a hash, in the manner of Stoica et
// al.: each slave talks to O(log n) peers, and each hop at least halves what is left.
//
// Unlike theirs, it does not discover who the members are; it is told. What it discovers
// is which of its own peers answer, and a table is a function of those two. The network
// is a parameter of each call that needs one.
package chord

import (
	"cmp"
	"math/bits"
	"slices"
)

// Peer is a member of the ring.
type Peer struct{ ID, Position uint64 }

// Table is the peers that one slave talks to. It is empty if no other is live.
type Table struct {
	Predecessor *Peer
	Successors  []Peer
	Fingers     []Peer // finger i is the first live member at or after the slave's position + 2^i
}

// within reports whether x is after a, and not after b, going round the ring.
func within(a, x, b uint64) bool { return x-a-1 <= b-a-1 }

// newTable builds the table of self from the live members, which are sorted by position.
func newTable(self Peer, live []Peer, fingers bool) (t Table) {
	from := func(members []Peer, position uint64) int {
		i, _ := slices.BinarySearchFunc(members, position, func(p Peer, position uint64) int { return cmp.Compare(p.Position, position) })
		return i
	}
	others := slices.DeleteFunc(slices.Clone(live), func(p Peer) bool { return p.ID == self.ID })
	n := len(others)
	if n == 0 {
		return t
	}
	next := from(others, self.Position+1)
	t.Predecessor = new(others[(next+n-1)%n])
	for i := range min(n, max(bits.Len(uint(n)), 3)) {
		t.Successors = append(t.Successors, others[(next+i)%n])
	}
	for i := 0; fingers && i < 64; i++ {
		t.Fingers = append(t.Fingers, live[from(live, self.Position+1<<i)%len(live)])
	}
	return t
}

// peers returns each of the table's peers once, but not self.
func (t Table) peers(self Peer) []Peer {
	if t.Predecessor == nil {
		return nil
	}
	all := slices.Concat([]Peer{*t.Predecessor}, t.Successors, t.Fingers)
	slices.SortFunc(all, func(a, b Peer) int { return cmp.Compare(a.ID, b.ID) })
	return slices.DeleteFunc(slices.Compact(all), func(p Peer) bool { return p.ID == self.ID })
}

// next returns where self sends a lookup that it does not own, and whether that is the owner.
func (t Table) next(self Peer, hash uint64) (_ Peer, owner bool) {
	successor := t.Successors[0]
	if within(self.Position, hash, successor.Position) {
		return successor, true
	}
	for _, finger := range slices.Backward(t.Fingers) {
		if within(self.Position, finger.Position, hash-1) {
			return finger, false
		}
	}
	return successor, false
}
