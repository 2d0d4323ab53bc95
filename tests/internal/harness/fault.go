package harness

import (
	"context"
	"slices"
	"sync"

	"github.com/tandemkv/tandem/kvmessage"
)

// The types of message on a link that the classic exchange lacks.
const (
	Prepare kvmessage.Type = "prepare" // brings a slave its share of an operation
	Fetch   kvmessage.Type = "fetch"   // reads from a slave
	Install kvmessage.Type = "install" // brings a slave records copied from a peer
)

// Two types that no message has.
const (
	everything  kvmessage.Type = "<everything>"
	endOfStream kvmessage.Type = "<end>"
)

// Fault is a disturbance at a proxy. It applies to present and future
// connections alike, until it is healed.
type Fault struct {
	proxy     *Proxy
	direction Direction
	kind      kvmessage.Type
	drops     bool

	strike sync.Once
	struck chan struct{}
	healed chan struct{}
}

// Hold keeps back each message of the given type, and with it all that follows
// on its connection. Healing delivers them late, unless [Proxy.Cut] comes first.
func (p *Proxy) Hold(direction Direction, kind kvmessage.Type) *Fault {
	return p.inject(&Fault{direction: direction, kind: kind})
}

// Drop loses each message of the given type, and lets the others pass.
func (p *Proxy) Drop(direction Direction, kind kvmessage.Type) *Fault {
	return p.inject(&Fault{direction: direction, kind: kind, drops: true})
}

// Blackhole lets nothing pass, not even the end of a connection. As with TCP
// over a dead wire, healing delivers it all late, unless [Proxy.Cut] comes first.
func (p *Proxy) Blackhole(direction Direction) *Fault {
	return p.Hold(direction, everything)
}

// Wait returns once the fault has caught a message.
func (f *Fault) Wait(ctx context.Context) error {
	return await(ctx, f.struck, "the proxy to catch "+string(f.kind))
}

// Heal ends the fault.
func (f *Fault) Heal() {
	p := f.proxy
	p.mu.Lock()
	defer p.mu.Unlock()
	if i := slices.Index(p.faults, f); i >= 0 {
		p.faults = slices.Delete(p.faults, i, i+1)
		close(f.healed)
	}
}

func (p *Proxy) inject(f *Fault) *Fault {
	f.proxy, f.struck, f.healed = p, make(chan struct{}), make(chan struct{})
	p.mu.Lock()
	defer p.mu.Unlock()
	p.faults = append(p.faults, f)
	return f
}

// admit waits while a fault holds a message, and reports whether it may pass.
func (p *Proxy) admit(ctx context.Context, way Direction, kind kvmessage.Type) bool {
	for ctx.Err() == nil {
		f := p.faultFor(way, kind)
		if f == nil {
			return true
		}
		f.strike.Do(func() { close(f.struck) })
		if f.drops {
			return false
		}
		select {
		case <-f.healed:
		case <-ctx.Done():
		}
	}
	return false
}

func (p *Proxy) faultFor(way Direction, kind kvmessage.Type) *Fault {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, f := range p.faults {
		if f.direction&way != 0 && (f.kind == kind || f.kind == everything) {
			return f
		}
	}
	return nil
}
