package chord

import (
	"context"
	"errors"
	"slices"
	"sync"
)

// The ways in which a lookup fails.
var (
	errAlone = errors.New("this slave is not in the ring, and reaches no slave that is")
	errLoop  = errors.New("the slaves disagree on the ring, and the lookup has come full circle")
)

// Node is one slave's routing. It is safe for concurrent use.
type Node struct {
	fingers bool

	mu      sync.Mutex
	self    Peer
	members []Peer // by position; self is not among them once it has been evicted
	dead    map[uint64]bool
	table   Table
}

// NewNode returns a node that knows no members. Without fingers it routes by its successor alone.
func NewNode(fingers bool) *Node { return &Node{fingers: fingers, dead: map[uint64]bool{}} }

// SetMembers tells the node of a ring, sorted by position.
func (n *Node) SetMembers(self Peer, members []Peer) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.self, n.members = self, members
	n.table = n.tableWithout(n.dead)
}

func (n *Node) tableWithout(dead map[uint64]bool) Table {
	return newTable(n.self, slices.DeleteFunc(slices.Clone(n.members), func(p Peer) bool { return dead[p.ID] }), n.fingers)
}

// Table returns the node's present table.
func (n *Node) Table() Table {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.table
}

// Stabilize builds the table afresh. It probes, all at once, the peers that the table
// would have if everyone were live, and then those that stand in for the dead ones. So a
// peer that has returned is taken back. It returns the peers that it has probed.
func (n *Node) Stabilize(ctx context.Context, probe func(context.Context, Peer) bool) (probed []Peer) {
	dead := map[uint64]bool{}
	for ctx.Err() == nil {
		n.mu.Lock()
		table := n.tableWithout(dead)
		wave := slices.DeleteFunc(table.peers(n.self), func(p Peer) bool { return slices.Contains(probed, p) })
		if len(wave) == 0 {
			n.table, n.dead = table, dead
		}
		n.mu.Unlock()
		if len(wave) == 0 {
			break
		}

		live := make([]bool, len(wave))
		var group sync.WaitGroup
		for i, peer := range wave {
			group.Go(func() { live[i] = probe(ctx, peer) })
		}
		group.Wait()
		for i, peer := range wave {
			dead[peer.ID] = !live[i]
		}
		probed = append(probed, wave...)
	}
	return probed
}

// Lookup is a search on its way.
type Lookup struct {
	Hash  uint64   `json:"hash,string"`
	Path  []uint64 `json:"path"`  // the slaves that it has visited
	Final bool     `json:"final"` // the sender takes the receiver for the owner
}

// Route moves a lookup on. If this node is the owner it calls arrive. Otherwise it calls
// forward, which has a peer call Route in turn, and returns an error only if that peer
// cannot be reached. The peer is then routed round until it answers a probe.
func (n *Node) Route(ctx context.Context, l Lookup, arrive func(Lookup), forward func(Peer, Lookup) error) error {
	n.mu.Lock()
	self, member, table := n.self, slices.Contains(n.members, n.self), n.table
	n.mu.Unlock()
	revisited := slices.Contains(l.Path, self.ID)
	l.Path = append(slices.Clip(l.Path), self.ID)

	for failed := map[uint64]bool{}; ctx.Err() == nil; {
		switch alone := table.Predecessor == nil; {
		case l.Final, member && (alone || within(table.Predecessor.Position, l.Hash, self.Position)):
			arrive(l)
			return nil
		case alone:
			return errAlone
		case revisited:
			return errLoop
		}
		peer, owner := table.next(self, l.Hash)
		if forward(peer, Lookup{Hash: l.Hash, Path: l.Path, Final: owner}) == nil {
			return nil
		}
		if ctx.Err() == nil {
			failed[peer.ID] = true
			table = n.bury(failed)
		}
	}
	return context.Cause(ctx)
}

// bury returns the table that does without some peers.
func (n *Node) bury(peers map[uint64]bool) Table {
	n.mu.Lock()
	defer n.mu.Unlock()
	for id := range peers {
		n.dead[id] = true
	}
	n.table = n.tableWithout(n.dead)
	return n.table
}
