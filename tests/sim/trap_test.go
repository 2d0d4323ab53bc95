package sim

import (
	"bytes"
	"slices"
	"sync"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/simnet"
)

// site is where something is about to happen.
type site struct {
	node *node        // the slave concerned, or else the master
	pipe *simnet.Pipe // that a message is about to enter, if any
}

// A strike begins a fault at a site, and returns how to end it. It never waits.
type strike func(site) (end func())

// A moment calls reached whenever it has come, until it is removed.
type moment func(reached func(site)) (remove func())

// sending is the moment at which a message is written between two servers. A nil
// server stands for any.
func (w *world) sending(kind kvmessage.Type, from, to *node) moment {
	mark := []byte(`<KVMessage type="` + kind + `"`)
	return func(reached func(site)) func() {
		return w.net.Tap(func(p *simnet.Pipe, data []byte) {
			if p.From == w.outside || p.To == w.outside || !bytes.Contains(data, mark) {
				return
			}
			sender, receiver := w.on(p.From), w.on(p.To)
			switch {
			case from != nil && from != sender, to != nil && to != receiver:
			case w.isMaster(sender):
				reached(site{receiver, p})
			default:
				reached(site{sender, p})
			}
		})
	}
}

func (w *world) on(m *simnet.Machine) *node {
	nodes := w.everyNode()
	return nodes[slices.IndexFunc(nodes, func(n *node) bool { return n.machine == m })]
}

// calling is the moment before a server's call to its disk.
func (n *node) calling(ops ...simdisk.Op) moment {
	return n.callingAs(func(c simdisk.Call) bool { return slices.Contains(ops, c.Op) })
}

func (n *node) callingAs(matches func(simdisk.Call) bool) moment {
	return func(reached func(site)) func() {
		return n.disk.Intercept(func(c simdisk.Call) error {
			if matches(c) {
				reached(site{node: n})
			}
			return nil
		})
	}
}

// trap is a strike that waits for its moment.
type trap struct {
	world  *world
	remove func()
	sprung chan struct{}

	mu   sync.Mutex
	skip int // negative once the trap is sprung or disarmed
	undo func()
}

// trap lets skip moments pass, and strikes at the next.
func (w *world) trap(when moment, skip int, s strike) *trap {
	t := &trap{world: w, sprung: make(chan struct{}), skip: skip, undo: func() {}}
	t.remove = when(func(at site) {
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.skip--; t.skip == -1 {
			t.undo = s(at)
			close(t.sprung)
		}
	})
	return t
}

// within waits for the trap to spring, and then disarms it.
func (t *trap) within(limit time.Duration) (end func(), sprung bool) {
	select {
	case <-t.sprung:
	case <-time.After(limit):
	}
	t.remove()
	t.mu.Lock()
	defer t.mu.Unlock()
	sprung, t.skip = t.skip < 0, -1
	return t.undo, sprung
}

// wait is within for a moment that must come.
func (t *trap) wait() (end func()) {
	t.world.t.Helper()
	end, sprung := t.within(time.Minute)
	require.True(t.world.t, sprung, "the moment for a fault never came")
	return end
}
