package router

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/slave/internal/chord"
)

// lookupTimeout leaves time for probes to find a silent peer or two on the way.
const lookupTimeout = 5 * time.Second

var errNoRing = errors.New("this slave has not joined a cluster yet")

// Stale answers a client's stale read from one of the key's in-sync replicas.
func (r *Router) Stale(ctx context.Context, name []byte) kvmessage.KVMessage {
	if known, _ := r.current(); known == nil {
		return kv.Failure(errNoRing)
	}
	clock := r.cfg.Host.Clock
	ctx, cancel := host.WithTimeout(ctx, clock, lookupTimeout)
	defer cancel()
	// A replica that has just returned is routed round until its neighbours next stabilize.
	patience, cancel := host.WithTimeout(ctx, clock, 3*stabilizeInterval)
	defer cancel()
	for {
		if reply := r.readAnywhere(ctx, name); answered(reply) {
			return reply
		}
		if !host.Sleep(patience, clock, stabilizeInterval/5, nil) {
			return kv.Failure(errors.New("no in-sync replica of the key answers"))
		}
	}
}

func answered(m kvmessage.KVMessage) bool { return m.Code == "" || m.Code == kvmessage.CodeNotFound }

// readAnywhere tries this slave, and then looks up the position of each replica. That
// works with any placement, and while a range is away from its place.
func (r *Router) readAnywhere(ctx context.Context, name []byte) kvmessage.KVMessage {
	known, _ := r.current()
	reply := r.read(ctx, name)
	for _, id := range known.RangeOf(ring.Hash(kv.UserKey(name))).Sources() {
		if answered(reply) {
			break
		}
		replica, _ := known.Member(id)
		reply = r.route(ctx, chord.Lookup{Hash: replica.Position}, name)
	}
	return reply
}

// read answers from the slave's own copy, if the newest ring that it knows has that in sync
// from before the read until after it.
func (r *Router) read(ctx context.Context, name []byte) kvmessage.KVMessage {
	inSync := func() bool {
		known, self := r.current()
		return known.Has(self.Participant) && known.RangeOf(ring.Hash(kv.UserKey(name))).InSync(self.ID)
	}
	if inSync() {
		if reply := r.cfg.Read(ctx, name); inSync() {
			return reply
		}
	}
	return kv.Failure(errors.New("the slave does not hold the key in sync"))
}

// Trace answers a client's request for the path of a key's lookup.
func (r *Router) Trace(ctx context.Context, name []byte) kvmessage.KVMessage {
	known, _ := r.current()
	if known == nil {
		return kv.Failure(errNoRing)
	}
	location := known.Locate(kv.UserKey(name))
	reply := r.route(ctx, chord.Lookup{Hash: location.Hash}, nil)
	if reply.Code != "" {
		return reply
	}
	for _, id := range reply.Ops {
		location.Path = append(location.Path, kvmessage.SlaveID(id))
	}
	return link.WithBody(kvmessage.Resp, location)
}

// Routed answers a peer's lookup.
func (r *Router) Routed(ctx context.Context, req *kvmessage.KVMessage) kvmessage.KVMessage {
	lookup, err := link.Body[chord.Lookup](req)
	if known, _ := r.current(); known == nil {
		err = errNoRing
	}
	if err != nil {
		return kv.Failure(err)
	}
	return r.route(ctx, lookup, req.Key)
}

// route returns the owner's answer: its copy of a key or, without one, the path in Ops.
func (r *Router) route(ctx context.Context, lookup chord.Lookup, name []byte) (reply kvmessage.KVMessage) {
	ctx, cancel := host.WithTimeout(ctx, r.cfg.Host.Clock, lookupTimeout)
	defer cancel()
	arrive := func(l chord.Lookup) {
		if reply = (kvmessage.KVMessage{Type: kvmessage.Resp, Ops: l.Path}); name != nil {
			reply = r.read(ctx, name)
		}
	}
	forward := func(peer chord.Peer, l chord.Lookup) (err error) {
		req := link.WithBody(link.Route, l)
		req.Key = name
		reply, err = r.dialer.Call(ctx, r.target(peer), lookupTimeout, req)
		return err
	}
	if err := r.node.Route(ctx, lookup, arrive, forward); err != nil {
		return kv.Failure(fmt.Errorf("the lookup failed: %w", err))
	}
	return reply
}
