package host

import (
	"context"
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
