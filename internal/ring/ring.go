// Package ring says which slaves hold which keys.
//
// A Ring is an immutable value. Every change makes a new one with the next epoch,
// so all that is here is plain calculation.
package ring

import (
	"cmp"
	"crypto/md5"
	"encoding/binary"
	"slices"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
)

// The bounds and the default of the number of replicas.
const (
	MaxReplicas     = 5
	DefaultReplicas = 2
)

// Hash returns a key's place on the ring. MD5 is there for its spread, and because
// every language has it.
func Hash(key kv.Key) uint64 {
	sum := md5.Sum([]byte(key.Name()))
	return binary.BigEndian.Uint64(sum[:])
}

// Ring is a cluster's membership and the placement of its data.
type Ring struct {
	Cluster   string    `json:"cluster"`
	Epoch     uint64    `json:"epoch"` // 0 until the first slaves have joined
	Replicas  int       `json:"replicas"`
	Placement Placement `json:"placement"`
	Members   []Member  `json:"members"` // by Position
	Ranges    []Range   `json:"ranges"`  // by End
}

// Member is a slave on the ring.
type Member struct {
	kv.Participant
	Position  uint64 `json:"position,string"`
	Directory string `json:"directory"` // the random identity of its data directory
	Addr      string `json:"addr"`
	Name      string `json:"name,omitempty"`
	Leaving   bool   `json:"leaving,omitempty"` // it is wanted for no range
}

// Range is the hashes after the previous range's End, up to and including its own.
// The first range also has those after the last.
type Range struct {
	End      uint64    `json:"end,string"`
	Replicas []Replica `json:"replicas"` // the primary first
}

// Replica is a slave that receives every write of a range. Until it is in sync it
// may lack older ones, and serves no reads.
type Replica struct {
	ID     uint64 `json:"id,string"`
	InSync bool   `json:"in_sync"`
	Since  uint64 `json:"since,omitempty"` // the epoch in which it began to catch up
}

// RangeOf returns the range that contains hash. An empty ring has one range,
// without replicas.
func (r *Ring) RangeOf(hash uint64) Range {
	if len(r.Ranges) == 0 {
		return Range{}
	}
	i, _ := slices.BinarySearchFunc(r.Ranges, hash, func(rg Range, hash uint64) int { return cmp.Compare(rg.End, hash) })
	return r.Ranges[i%len(r.Ranges)]
}

// Locate says where a key lives.
func (r *Ring) Locate(key kv.Key) kvmessage.Location {
	location := kvmessage.Location{Hash: Hash(key), Replicas: []kvmessage.SlaveID{}}
	for _, replica := range r.RangeOf(location.Hash).Replicas {
		location.Replicas = append(location.Replicas, kvmessage.SlaveID(replica.ID))
	}
	return location
}

// Member looks a slave up by its ID.
func (r *Ring) Member(id uint64) (Member, bool) {
	for _, m := range r.Members {
		if m.ID == id {
			return m, true
		}
	}
	return Member{}, false
}

// Has reports whether p is still in the ring, and has not been evicted since.
func (r *Ring) Has(p kv.Participant) bool {
	m, ok := r.Member(p.ID)
	return ok && m.Participant == p
}

// Holds reports whether a slave is a replica of the range.
func (rg Range) Holds(id uint64) bool {
	return slices.ContainsFunc(rg.Replicas, func(r Replica) bool { return r.ID == id })
}

// InSync reports whether a slave has every record of the range.
func (rg Range) InSync(id uint64) bool {
	return slices.Contains(rg.Replicas, Replica{ID: id, InSync: true})
}

// Sources returns the replicas that are in sync, in the order in which reads try
// them. There are none only after a loss has been accepted.
func (rg Range) Sources() []uint64 {
	var ids []uint64
	for _, r := range rg.Replicas {
		if r.InSync {
			ids = append(ids, r.ID)
		}
	}
	return ids
}

// Settled reports whether every replica of the range is in sync.
func (rg Range) Settled() bool {
	return !slices.ContainsFunc(rg.Replicas, func(r Replica) bool { return !r.InSync })
}

// Settled reports whether every range is where it should be.
func (r *Ring) Settled() bool {
	return !slices.ContainsFunc(r.Ranges, func(rg Range) bool { return !rg.Settled() })
}

// Lacks reports whether a slave is catching up on any range.
func (r *Ring) Lacks(id uint64) bool {
	return slices.ContainsFunc(r.Ranges, func(rg Range) bool { return rg.Holds(id) && !rg.InSync(id) })
}
