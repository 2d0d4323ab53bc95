// Package router is how slaves answer without a master: it runs Chord over their
// connections, among the members of the newest ring that any of them was given.
package router

import (
	"context"
	"sync"
	"time"

	"github.com/tandemkv/tandem/internal/dialer"
	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/slave/internal/chord"
)

const (
	stabilizeInterval = 500 * time.Millisecond
	probeTimeout      = time.Second
)

// Config is what a router knows of its slave.
type Config struct {
	Host    host.Host
	Fingers bool
	Addr    string // at which peers reach it, if it knows

	// Stored returns the ring that the master last gave it, or nil, and itself in that ring.
	Stored func() (*ring.Ring, ring.Member)
	// Read answers a getreq from its own copy.
	Read func(ctx context.Context, key []byte) kvmessage.KVMessage
}

// Router is safe for concurrent use.
type Router struct {
	cfg    Config
	node   *chord.Node
	dialer *dialer.Dialer

	mu    sync.Mutex
	ring  *ring.Ring
	self  ring.Member
	moved map[string]string // by directory: where members say that they are now
}

// New returns a router, which probes nobody until Run.
func New(cfg Config) *Router {
	return &Router{cfg: cfg, node: chord.NewNode(cfg.Fingers), dialer: dialer.New(cfg.Host), moved: map[string]string{}}
}

// Run stabilizes until ctx ends.
func (r *Router) Run(ctx context.Context) {
	for live := true; live; live = host.Sleep(ctx, r.cfg.Host.Clock, stabilizeInterval, nil) {
		r.current()
		var targets []dialer.Target
		for _, peer := range r.node.Stabilize(ctx, r.probe) {
			targets = append(targets, r.target(peer))
		}
		r.dialer.Keep(targets...)
	}
}

// Close releases the connections, once Run and all requests have ended.
func (r *Router) Close() { r.dialer.Keep() }

// current returns the newest ring that is known, or nil, and the slave as it knows itself.
func (r *Router) current() (*ring.Ring, ring.Member) { return r.learn(nil) }

// learn is current after hearing of a ring from a peer. Such a ring is used for routing
// alone, and is never stored.
func (r *Router) learn(heard *ring.Ring) (*ring.Ring, ring.Member) {
	stored, self := r.cfg.Stored()
	r.mu.Lock()
	defer r.mu.Unlock()
	newest := r.ring
	for _, other := range []*ring.Ring{stored, heard} {
		if other != nil && (newest == nil || other.Epoch > newest.Epoch) {
			newest = other
		}
	}
	if newest == r.ring && self == r.self {
		return r.ring, r.self
	}
	r.ring, r.self = newest, self
	clear(r.moved)
	peers := make([]chord.Peer, len(newest.Members))
	for i, m := range newest.Members {
		if peers[i] = (chord.Peer{ID: m.ID, Position: m.Position}); m.ID == self.ID {
			self.Position = m.Position
		}
	}
	r.node.SetMembers(chord.Peer{ID: self.ID, Position: self.Position}, peers)
	return r.ring, r.self
}

func (r *Router) target(peer chord.Peer) dialer.Target {
	r.mu.Lock()
	defer r.mu.Unlock()
	m, _ := r.ring.Member(peer.ID)
	if addr, ok := r.moved[m.Directory]; ok {
		m.Addr = addr
	}
	return dialer.Target{Addr: m.Addr, Expect: link.Expectation{Cluster: r.ring.Cluster, Directory: m.Directory}}
}

// probe is the Body of a [link.Probe]. The address lets a slave be found that has
// restarted on another port while there is no master to record it.
type probe struct {
	Epoch     uint64 `json:"epoch"`
	ID        uint64 `json:"id,string"`
	Directory string `json:"directory"`
	Addr      string `json:"addr,omitempty"`
}

func (r *Router) probe(ctx context.Context, peer chord.Peer) bool {
	known, self := r.current()
	req := link.WithBody(link.Probe, probe{Epoch: known.Epoch, ID: self.ID, Directory: self.Directory, Addr: r.cfg.Addr})
	reply, err := r.dialer.Call(ctx, r.target(peer), probeTimeout, req)
	if newer, err := link.Body[ring.Ring](&reply); err == nil {
		r.learn(&newer)
	}
	return err == nil && reply.Code == ""
}

// Probed answers a peer's probe.
func (r *Router) Probed(req *kvmessage.KVMessage) kvmessage.KVMessage {
	known, _ := r.current()
	from, err := link.Body[probe](req)
	switch {
	case err != nil:
		return kv.Failure(err)
	case known == nil:
		return kv.Failure(errNoRing)
	}
	if m, ok := known.Member(from.ID); ok && m.Directory == from.Directory && from.Addr != "" {
		r.mu.Lock()
		r.moved[m.Directory] = from.Addr
		r.mu.Unlock()
	}
	if known.Epoch > from.Epoch {
		return link.WithBody(kvmessage.Resp, known)
	}
	return kv.Success()
}

// Fingers answers a client's request for the slave's table.
func (r *Router) Fingers() kvmessage.KVMessage {
	known, self := r.current()
	if known == nil {
		return kv.Failure(errNoRing)
	}
	if m, ok := known.Member(self.ID); ok {
		self = m
	}
	table := r.node.Table()
	routes := kvmessage.Routes{ID: kvmessage.SlaveID(self.ID), Position: self.Position, Successors: []kvmessage.SlaveID{}, Fingers: []kvmessage.Finger{}}
	if table.Predecessor != nil {
		routes.Predecessor = new(kvmessage.SlaveID(table.Predecessor.ID))
	}
	for _, peer := range table.Successors {
		routes.Successors = append(routes.Successors, kvmessage.SlaveID(peer.ID))
	}
	for i, peer := range table.Fingers {
		routes.Fingers = append(routes.Fingers, kvmessage.Finger{Start: self.Position + 1<<i, ID: kvmessage.SlaveID(peer.ID)})
	}
	return link.WithBody(kvmessage.Resp, routes)
}
