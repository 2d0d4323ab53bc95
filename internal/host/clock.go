package host

import (
	"context"
	"sync/atomic"
	"time"
)

// Clock tells the time and runs timers.
type Clock interface {
	Now() time.Time
	// AfterFunc calls f in a goroutine of its own once d has passed.
	AfterFunc(d time.Duration, f func()) Timer
}

// Timer is the part of [time.Timer] that a Clock provides.
type Timer interface {
	Stop() bool
	Reset(d time.Duration) bool
}

type systemClock struct{}

func (systemClock) Now() time.Time                            { return time.Now() }
func (systemClock) AfterFunc(d time.Duration, f func()) Timer { return time.AfterFunc(d, f) }

// WithTimeout is [context.WithTimeout] on the given clock.
func WithTimeout(ctx context.Context, clock Clock, d time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	timer := clock.AfterFunc(d, func() { cancel(context.DeadlineExceeded) })
	return ctx, func() {
		timer.Stop()
		cancel(nil)
	}
}

// Timeouts gives the requests that begin at about the same time one context between them.
// One each, with its timer, costs as much as the rest of a small write. Its zero value is ready.
type Timeouts struct{ last atomic.Pointer[sharedTimeout] }

type sharedTimeout struct {
	parent, ctx context.Context
	until       time.Time
}

// Next is [WithTimeout] whose context may end a 256th of d early, and needs no release.
func (t *Timeouts) Next(parent context.Context, clock Clock, d time.Duration) context.Context {
	now, s := clock.Now(), t.last.Load()
	if s == nil || s.parent != parent || !now.Before(s.until) {
		s = &sharedTimeout{parent: parent, until: now.Add(d / 256)}
		s.ctx, _ = WithTimeout(parent, clock, d) // its timer releases it
		t.last.Store(s)
	}
	return s.ctx
}

// Sleep waits for d, or less if wake delivers; wake may be nil. It reports
// whether ctx is still live.
func Sleep(ctx context.Context, clock Clock, d time.Duration, wake <-chan struct{}) bool {
	timeout, cancel := WithTimeout(ctx, clock, d)
	defer cancel()
	select {
	case <-timeout.Done():
	case <-wake:
	}
	return ctx.Err() == nil
}
