// Package simproc is a simulated process: one life of a server, which a test can
// pause and kill, with its own view of the time.
//
// Goroutines cannot be stopped from outside, so a process is stopped at its edges.
// While it is paused, its I/O and its timers wait. Once it is killed, all its I/O
// fails, so its goroutines can change nothing while they wind down.
package simproc

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/tandemkv/tandem/internal/host"
)

// ErrKilled is the error of all that a killed process attempts.
var ErrKilled = errors.New("the simulated process was killed")

// Skew is how a machine's clock differs from the true one.
type Skew struct {
	Offset time.Duration // at the start of the process
	Drift  float64       // 0.01 gains a second in a hundred
}

// Process is a [host.Clock]. It is safe for concurrent use.
type Process struct {
	skew    Skew
	started time.Time
	ctx     context.Context
	kill    context.CancelFunc

	mu      sync.Mutex
	pauses  int
	resumed chan struct{} // nil unless paused
}

// New starts a process.
func New(skew Skew) *Process {
	ctx, kill := context.WithCancel(context.Background())
	return &Process{skew: skew, started: time.Now(), ctx: ctx, kill: kill}
}

// Kill ends the process.
func (p *Process) Kill() { p.kill() }

// Context returns a context that ends with the process.
func (p *Process) Context() context.Context { return p.ctx }

// Err returns [ErrKilled] once the process has ended.
func (p *Process) Err() error {
	if p.ctx.Err() != nil {
		return ErrKilled
	}
	return nil
}

// Pause freezes the process until it is resumed. Pauses may overlap.
func (p *Process) Pause() (resume func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.pauses++; p.pauses == 1 {
		p.resumed = make(chan struct{})
	}
	return sync.OnceFunc(func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.pauses--; p.pauses == 0 {
			close(p.resumed)
			p.resumed = nil
		}
	})
}

// Proceed waits while the process is paused, and fails if it was killed.
func (p *Process) Proceed() error {
	p.mu.Lock()
	resumed := p.resumed
	p.mu.Unlock()
	if resumed == nil {
		return p.Err()
	}
	return p.Await(resumed)
}

// Await waits for event to be closed, and then proceeds.
func (p *Process) Await(event <-chan struct{}) error {
	select {
	case <-event:
		return p.Proceed()
	case <-p.ctx.Done():
		return ErrKilled
	}
}

// Sleep waits for d of true time, and then proceeds.
func (p *Process) Sleep(d time.Duration) error {
	if d > 0 {
		timer := time.NewTimer(d)
		defer timer.Stop()
		select {
		case <-timer.C:
		case <-p.ctx.Done():
		}
	}
	return p.Proceed()
}

// Now returns the time on the process's clock, which runs on during a pause.
func (p *Process) Now() time.Time {
	elapsed := time.Since(p.started)
	return p.started.Add(p.skew.Offset + elapsed + time.Duration(float64(elapsed)*p.skew.Drift))
}

// AfterFunc calls f once d has passed on the process's clock and it is not paused.
// The timers of a killed process still fire, to let its goroutines end.
func (p *Process) AfterFunc(d time.Duration, f func()) host.Timer {
	return timer{p, time.AfterFunc(p.trueDuration(d), func() {
		_ = p.Proceed()
		f()
	})}
}

// trueDuration rounds up, so that no timer is early by the process's own clock.
func (p *Process) trueDuration(d time.Duration) time.Duration {
	if p.skew.Drift == 0 || d <= 0 {
		return d
	}
	return time.Duration(float64(d)/(1+p.skew.Drift)) + 2
}

type timer struct {
	process *Process
	*time.Timer
}

func (t timer) Reset(d time.Duration) bool { return t.Timer.Reset(t.process.trueDuration(d)) }
