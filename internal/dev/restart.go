package dev

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const (
	firstDelay   = 100 * time.Millisecond
	longestDelay = 10 * time.Second
	steadyAfter  = 10 * time.Second // a run this long wipes out the failures before it
)

// backoff spaces the restarts of a server that keeps dying.
type backoff struct{ delay time.Duration }

// after returns how long to wait after a run of the given length.
func (b *backoff) after(lived time.Duration) time.Duration {
	if lived >= steadyAfter {
		b.delay = 0
	}
	b.delay = min(max(2*b.delay, firstDelay), longestDelay)
	return b.delay
}

// keep runs a server again whenever it dies, until ctx ends. It reports whether
// the server ended of its own accord instead, with status 0.
func (c *cluster) keep(ctx context.Context, s *server) (finished bool) {
	var delays backoff
	for ctx.Err() == nil {
		started := time.Now()
		err := s.run(ctx)
		if err == nil {
			return true
		}
		if ctx.Err() != nil {
			break
		}
		// A server that cannot even start needs its user, who is still watching.
		if _, gaveUp := errors.AsType[refusal](err); gaveUp && !c.ready.Load() {
			c.end(fmt.Errorf("%s: %w", s.name, err))
			break
		}
		delay := delays.after(time.Since(started))
		c.Log.Warn().Err(err).Stringer("delay", delay).Msgf("%s died, and will be restarted", s.name)
		sleep(ctx, delay)
	}
	return false
}

func (c *cluster) keepMaster(ctx context.Context) {
	if c.keep(ctx, c.master) {
		c.end(errors.New("the master has stopped"))
	}
}

// keepSlave takes status 0 to mean that the slave has left the ring: a child
// that is stopped by a signal ends with another.
func (c *cluster) keepSlave(ctx context.Context, s *server) {
	if !c.keep(ctx, s) {
		return
	}
	if err := c.roster.markLeft(s.name); err != nil {
		c.end(err)
		return
	}
	c.Log.Info().Msgf("%s has left the ring, and will not be started again", s.name)
	if c.master == nil && len(c.roster.staying()) == 0 {
		c.end(errAllLeft)
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
