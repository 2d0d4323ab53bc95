// Package simnet is a [host.Network] in memory that fails as TCP does.
//
// A connection is two pipes of bounded size. Bytes come out of a pipe in order and
// unchanged, but they may be late by any time, and a reset or a power cut may lose
// the last of them. Nothing here opens a socket or runs a goroutine.
package simnet

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// Network connects machines. It is safe for concurrent use.
type Network struct {
	mu          sync.Mutex // guards all the network's machines, pipes and listeners too
	rand        *rand.Rand
	latency     time.Duration
	machines    map[netip.Addr]*Machine
	routes      map[[2]*Machine]*route
	connections []*Connection // that have an open end, oldest first
	taps        []*Tap
	changed     signal // a route or a machine
}

// New returns a network on which a packet takes between half of latency and latency.
func New(seed uint64, latency time.Duration) *Network {
	return &Network{
		rand:     rand.New(rand.NewPCG(seed, 0)),
		latency:  latency,
		machines: map[netip.Addr]*Machine{},
		routes:   map[[2]*Machine]*route{},
	}
}

// route is the way from one machine to another.
type route struct {
	cuts  int
	delay time.Duration
}

func (n *Network) route(from, to *Machine) *route {
	key := [2]*Machine{from, to}
	if n.routes[key] == nil {
		n.routes[key] = &route{}
	}
	return n.routes[key]
}

func (n *Network) travelTime(r *route) time.Duration {
	most := n.latency + r.delay
	return most - time.Duration(n.rand.Int64N(int64(most)/2+1))
}

// Cut silently stops all that goes from one machine to another. Healing delivers it
// late, as TCP's retransmissions would. Cuts may overlap.
func (n *Network) Cut(from, to *Machine) (heal func()) {
	n.alter(from, to, 1, 0)
	return sync.OnceFunc(func() { n.alter(from, to, -1, 0) })
}

// Delay slows all that goes from one machine to another by up to d.
func (n *Network) Delay(from, to *Machine, d time.Duration) (heal func()) {
	n.alter(from, to, 0, d)
	return sync.OnceFunc(func() { n.alter(from, to, 0, -d) })
}

func (n *Network) alter(from, to *Machine, cuts int, delay time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	r := n.route(from, to)
	r.cuts += cuts
	r.delay += delay
	n.changed.raise()
	for _, c := range n.connections {
		c.wake()
	}
}

// Connections returns those between two machines, oldest first, whichever dialed.
func (n *Network) Connections(a, b *Machine) []*Connection {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(n.connections), func(c *Connection) bool {
		p := c.Pipes[0]
		return (p.From != a || p.To != b) && (p.From != b || p.To != a)
	})
}

// Tap sees each write before it enters its pipe, with no lock held. It may hold the
// pipe or kill the writer, and so catch that very write. It must not keep data.
type Tap func(p *Pipe, data []byte)

// Tap shows tap every write, until it is removed.
func (n *Network) Tap(tap Tap) (remove func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.taps = append(slices.Clip(n.taps), &tap)
	return func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.taps = slices.DeleteFunc(slices.Clone(n.taps), func(t *Tap) bool { return t == &tap })
	}
}

// signal wakes those who wait for a change. It is a channel and no [sync.Cond], so
// that they can wait for a time and a context too.
type signal struct{ raised chan struct{} }

func (s *signal) next() <-chan struct{} {
	if s.raised == nil {
		s.raised = make(chan struct{})
	}
	return s.raised
}

func (s *signal) raise() {
	if s.raised != nil {
		close(s.raised)
		s.raised = nil
	}
}

// await gives up the network's lock until s is raised, stop is closed, or the first
// of the times that are not zero has come.
func (n *Network) await(s *signal, stop <-chan struct{}, times ...time.Time) {
	raised := s.next()
	n.mu.Unlock()
	defer n.mu.Lock()

	var alarm <-chan time.Time
	if times = slices.DeleteFunc(times, time.Time.IsZero); len(times) > 0 {
		timer := time.NewTimer(time.Until(slices.MinFunc(times, time.Time.Compare)))
		defer timer.Stop()
		alarm = timer.C
	}
	select {
	case <-raised:
	case <-alarm:
	case <-stop:
	}
}
