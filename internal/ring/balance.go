package ring

import (
	"math"
	"slices"
)

const (
	censusBits  = 12
	censusSlots = 1 << censusBits

	// imagined is how many records each slave is taken to have beyond the real ones,
	// spread evenly. A store with few records is then balanced by share, not by chance.
	imagined = 64
)

// Census counts records in equal slices of the ring.
type Census [censusSlots]int64

// Count adds a record.
func (c *Census) Count(hash uint64) { c[hash>>(64-censusBits)]++ }

// Add adds the records of another census.
func (c *Census) Add(other *Census) {
	for i, n := range other {
		c[i] += n
	}
}

// Total returns the number of records.
func (c *Census) Total() (total int64) {
	for _, n := range c {
		total += n
	}
	return total
}

// Imbalance returns the fullest slave's records over the mean, once r has settled.
func (r *Ring) Imbalance(c *Census) float64 {
	dist := newDistribution(c, len(r.Members))
	held := map[uint64]float64{}
	var total, most float64
	for i, rg := range r.Ranges {
		arc := r.Arc(i)
		part := dist.before(arc.End) - dist.before(arc.Start)
		if arc.End <= arc.Start {
			part++
		}
		for _, id := range r.Wanted(rg.End) {
			held[id] += part
			total, most = total+part, max(most, held[id])
		}
	}
	return most * float64(len(r.Members)) / total
}

// Balance moves the members, in their order and as little as it can, so that each is
// the primary of as many records. It returns how many have moved.
func (d *Draft) Balance(c *Census) (moved int) {
	n := len(d.Members)
	dist := newDistribution(c, n)
	shifts := make([]float64, n)
	for i, m := range d.Members {
		shifts[i] = dist.before(m.Position) - float64(i)/float64(n)
	}
	median := slices.Sorted(slices.Values(shifts))[n/2]
	for i := range d.Members {
		if math.Abs(shifts[i]-median) > 0.01/float64(n) {
			d.Members[i].Position = dist.hashAt(math.Mod(float64(i)/float64(n)+median+1, 1))
			moved++
		}
	}
	d.sortMembers()
	return moved
}

// distribution is, for the start of each slot and for the end of the ring, the part
// of all records that come before. It rises strictly from 0 to 1.
type distribution []float64

func newDistribution(c *Census, slaves int) distribution {
	dist := make(distribution, censusSlots+1)
	for i, n := range c {
		dist[i+1] = dist[i] + float64(n) + float64(imagined*slaves)/censusSlots
	}
	for i := range dist {
		dist[i] /= dist[censusSlots]
	}
	return dist
}

func (d distribution) before(hash uint64) float64 {
	slot, within := hash>>(64-censusBits), float64(hash<<censusBits)/(1<<64)
	return d[slot] + within*(d[slot+1]-d[slot])
}

// hashAt is the inverse of before, for a part below 1.
func (d distribution) hashAt(part float64) uint64 {
	slot, exact := slices.BinarySearch(d, part)
	if !exact {
		slot--
	}
	within := (part - d[slot]) / (d[slot+1] - d[slot])
	return uint64(slot)<<(64-censusBits) + uint64(within*(1<<(64-censusBits)))
}
