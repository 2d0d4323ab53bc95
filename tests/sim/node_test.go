package sim

import (
	"context"
	"sync"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/internal/simproc"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/simnet"
)

// restartPause is how long a supervisor waits after its server has failed.
const restartPause = 200 * time.Millisecond

// node is a machine, and a supervisor that keeps one server running on it.
type node struct {
	world   *world
	name    string
	id      kvmessage.SlaveID
	machine *simnet.Machine
	disk    *simdisk.Disk
	skew    simproc.Skew
	serve   func(context.Context, host.Host) error

	mu       sync.Mutex
	changed  sync.Cond
	process  *simproc.Process // nil between two lives
	stop     context.CancelFunc
	holds    int  // reasons not to start
	retired  bool // it has left the ring, or is lost for good
	failures []error
}

func (n *node) String() string { return n.name }

func (n *node) supervise() {
	for {
		ctx, p, h := n.boot()
		if p == nil {
			return
		}
		err := n.serve(ctx, h)
		if n.exit(err, ctx.Err() == nil) {
			time.Sleep(restartPause)
		}
	}
}

// boot waits until the server may start. It returns no process if it never will.
func (n *node) boot() (ctx context.Context, p *simproc.Process, h host.Host) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for n.holds > 0 && !n.retired {
		n.changed.Wait()
	}
	if n.retired {
		return nil, nil, h
	}
	n.world.note("%s starts", n)
	p = simproc.New(n.skew)
	n.process = p
	ctx, n.stop = context.WithCancel(p.Context())
	return ctx, p, host.Host{Disk: n.disk.Mount(p), Net: n.machine.Attach(p), Clock: p}
}

func (n *node) exit(err error, unasked bool) (failed bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.process.Kill()
	n.machine.HangUp()
	n.process = nil
	n.changed.Broadcast()
	switch {
	case !unasked:
	case err == nil:
		n.world.note("%s exits for good", n)
		n.retired = true
	default:
		n.world.note("%s exits: %v", n, err)
		n.failures = append(n.failures, err)
		return true
	}
	return false
}

// takeDown ends the server's life as end does, and keeps it down until restart.
// It never waits, so a trap may call it.
func (n *node) takeDown(how string, end func()) (restart func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.world.note("%s: %s", n, how)
	n.holds++
	end()
	return sync.OnceFunc(func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.holds--
		n.changed.Broadcast()
	})
}

// kill is SIGKILL.
func (n *node) kill() (restart func()) {
	return n.takeDown("killed", func() {
		if n.process != nil {
			n.process.Kill()
			n.machine.HangUp()
		}
	})
}

// terminate is SIGTERM.
func (n *node) terminate() (restart func()) {
	return n.takeDown("asked to stop", func() {
		if n.process != nil {
			n.stop()
		}
	})
}

func (n *node) powerCut() (restart func()) {
	return n.takeDown("power cut", func() {
		n.disk.PowerCut()
		n.machine.PowerCut()
	})
}

// blackout is the power cut that keeps nothing but what was synced.
func (n *node) blackout() (restart func()) {
	return n.takeDown("power cut, losing all that was not synced", func() {
		n.disk.Blackout()
		n.machine.PowerCut()
	})
}

// pause is SIGSTOP.
func (n *node) pause() (resume func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.process == nil {
		return func() {}
	}
	return n.world.during(n.process.Pause(), "%s: paused", n)
}

// retire kills the server, and never starts it again.
func (n *node) retire() {
	n.kill()
	n.mu.Lock()
	defer n.mu.Unlock()
	n.retired = true
	n.changed.Broadcast()
}

func (n *node) isRetired() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.retired
}

// awaitDown waits until the goroutines of a server that was taken down have ended.
func (n *node) awaitDown() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for n.process != nil {
		n.changed.Wait()
	}
}

// lastFailure returns the last error with which the server exited by itself.
func (n *node) lastFailure() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.failures) == 0 {
		return nil
	}
	return n.failures[len(n.failures)-1]
}
