package harness

import (
	"cmp"
	"crypto/md5"
	"encoding/binary"
	"slices"
)

// Hash returns a key's place on the ring. Like [Cluster.Ring], it follows the
// manual and shares no code with the product, so that each checks the other.
func Hash(key string) uint64 {
	sum := md5.Sum([]byte(key))
	return binary.BigEndian.Uint64(sum[:8])
}

// Ring returns all the slaves, beginning with the key's primary and successor.
// It holds for as long as each slave's position is its ID.
func (c *Cluster) Ring(key string) []*Slave { return c.RingFrom(Hash(key)) }

// RingFrom returns all the slaves, beginning with the first at or after hash.
func (c *Cluster) RingFrom(hash uint64) []*Slave {
	return slices.SortedFunc(slices.Values(c.Slaves), func(a, b *Slave) int {
		// The differences wrap round, as the ring does.
		return cmp.Compare(uint64(a.ID)-hash, uint64(b.ID)-hash)
	})
}
