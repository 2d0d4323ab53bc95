package harness

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"sync"

	"github.com/tandemkv/tandem/kvmessage"
)

// proxyMessageLimit is above the size of any message that a server sends.
const proxyMessageLimit = 256 << 20

// Direction is a set of the two ways through a proxy. In front of a slave, the
// target is the slave and the caller is the master.
type Direction uint8

// The ways through a proxy.
const (
	ToTarget Direction = 1 << iota
	ToCaller
	BothWays = ToTarget | ToCaller
)

// Tally counts what a proxy has passed on.
type Tally struct {
	Messages int
	Values   int // of records, in those messages
}

// Proxy relays streams of KVMessages to a target. It counts them, and cuts, holds
// or drops them on demand. It is safe for concurrent use.
type Proxy struct {
	listener net.Listener
	stop     context.CancelFunc
	workers  sync.WaitGroup

	mu      sync.Mutex
	target  string
	relays  map[*relay]struct{}
	faults  []*Fault
	tallies map[Direction]map[kvmessage.Type]Tally
}

// relay is one connection through a proxy.
type relay struct {
	cut  context.CancelFunc
	done chan struct{}
}

// NewProxy starts a proxy in front of target. The sandbox closes it.
func (s *Sandbox) NewProxy(ctx context.Context, target string) (*Proxy, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	p := &Proxy{
		listener: listener, stop: stop, target: target,
		relays:  map[*relay]struct{}{},
		tallies: map[Direction]map[kvmessage.Type]Tally{ToTarget: {}, ToCaller: {}},
	}
	p.workers.Go(func() { p.accept(ctx) })
	s.own(p)
	return p, nil
}

// Addr returns the address to dial in place of the target's.
func (p *Proxy) Addr() string { return p.listener.Addr().String() }

// Close ends the proxy and its connections.
func (p *Proxy) Close() error {
	p.stop()
	err := p.listener.Close()
	p.workers.Wait()
	return err
}

// Retarget sends later connections to another address.
func (p *Proxy) Retarget(target string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.target = target
}

// Cut closes the present connections, and loses the messages that are held on
// them. New connections are accepted as before.
func (p *Proxy) Cut() {
	p.mu.Lock()
	relays := maps.Clone(p.relays)
	p.mu.Unlock()
	for r := range relays {
		r.cut()
	}
	for r := range relays {
		<-r.done
	}
}

// Tallies returns what has passed since the proxy began or was last reset, by
// the type of message.
func (p *Proxy) Tallies(direction Direction) map[kvmessage.Type]Tally {
	p.mu.Lock()
	defer p.mu.Unlock()
	sums := map[kvmessage.Type]Tally{}
	for way, tallies := range p.tallies {
		if way&direction == 0 {
			continue
		}
		for kind, t := range tallies {
			sums[kind] = Tally{Messages: sums[kind].Messages + t.Messages, Values: sums[kind].Values + t.Values}
		}
	}
	return sums
}

// WaitPassed waits until the tallies include a message of the given type.
func (p *Proxy) WaitPassed(ctx context.Context, direction Direction, kind kvmessage.Type) error {
	return Until(ctx, func(context.Context) error {
		if p.Tallies(direction)[kind].Messages == 0 {
			return fmt.Errorf("no %s has passed the proxy", kind)
		}
		return nil
	})
}

// ResetTallies starts the counts again from zero.
func (p *Proxy) ResetTallies() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, tallies := range p.tallies {
		clear(tallies)
	}
}

func (p *Proxy) accept(ctx context.Context) {
	for {
		caller, err := p.listener.Accept()
		if err != nil {
			return
		}
		p.workers.Go(func() { p.serve(ctx, caller) })
	}
}

func (p *Proxy) serve(ctx context.Context, caller net.Conn) {
	ctx, cut := context.WithCancel(ctx)
	r := &relay{cut: cut, done: make(chan struct{})}
	p.mu.Lock()
	p.relays[r] = struct{}{}
	addr := p.target
	p.mu.Unlock()
	defer func() {
		cut()
		_ = caller.Close()
		p.mu.Lock()
		delete(p.relays, r)
		p.mu.Unlock()
		close(r.done)
	}()

	target, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		p.admit(ctx, ToCaller, endOfStream)
		return
	}
	var pumps sync.WaitGroup
	pump := func(way Direction, from, to net.Conn) {
		defer context.AfterFunc(ctx, func() { _ = from.Close() })()
		if err := p.pump(ctx, way, from, to); err != nil {
			cut()
		}
	}
	pumps.Go(func() { pump(ToTarget, caller, target) })
	pumps.Go(func() { pump(ToCaller, target, caller) })
	pumps.Wait()
	_ = target.Close()
}

// pump relays one way of a connection, and then its end.
func (p *Proxy) pump(ctx context.Context, way Direction, from, to net.Conn) error {
	reader := kvmessage.NewReader(from, proxyMessageLimit)
	var wire []byte
	for {
		var m kvmessage.KVMessage
		if err := reader.Read(&m); err != nil {
			p.admit(ctx, way, endOfStream)
			if tcp, ok := to.(*net.TCPConn); ok && errors.Is(err, io.EOF) {
				return tcp.CloseWrite()
			}
			return err
		}
		if !p.admit(ctx, way, m.Type) {
			continue
		}
		p.count(way, &m)
		wire = m.Append(wire[:0])
		if _, err := to.Write(wire); err != nil {
			p.admit(ctx, BothWays&^way, endOfStream)
			return err
		}
	}
}

func (p *Proxy) count(way Direction, m *kvmessage.KVMessage) {
	p.mu.Lock()
	defer p.mu.Unlock()
	tally := p.tallies[way][m.Type]
	tally.Messages++
	if m.Value != nil {
		tally.Values++
	}
	for _, entry := range m.Entries {
		if entry.Value != nil {
			tally.Values++
		}
	}
	p.tallies[way][m.Type] = tally
}
