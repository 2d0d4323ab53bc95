package redisdoor

import (
	"context"
	"errors"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/master/internal/door"
)

// Clients send a write again when they have waited five seconds, so every answer must come
// sooner. A request gets replyWithin. But commands wait behind it, and would each take as
// long. So once failures have used up patience, the rest of the pipeline fails at once.
// And replies that have waited for that long are sent before the next command runs.
const (
	replyWithin = 3500 * time.Millisecond
	patience    = 500 * time.Millisecond
	maxShedding = 750 * time.Millisecond

	// maxSilence bounds all the requests between two flushes, as those of one KEYS or EXEC.
	maxSilence = patience + replyWithin

	// lull is the silence that marks the end of a pipeline.
	lull = 20 * time.Millisecond
)

var errShed = errors.New("not run, since the commands before it have waited too long for the cluster")

// stall is how long a connection has kept its client waiting.
type stall struct {
	since     time.Time     // of the first request after the last flush, if any
	lost      time.Duration // to failures, since the last success
	shedUntil time.Time
}

func (s *stall) silence() time.Duration {
	if s.since.IsZero() {
		return 0
	}
	return time.Since(s.since)
}

// overdue reports whether the replies at hand cannot wait for another request.
func (s *stall) overdue() bool { return s.silence() >= patience && !s.shedding() }

func (s *stall) answered() { s.since = time.Time{} }

func (s *stall) note(took time.Duration, err error) {
	if _, conflict := errors.AsType[*kv.Conflict](err); err == nil || conflict || errors.Is(err, kv.ErrOperationTooLarge) {
		s.lost = 0
	} else if s.lost += took; s.lost >= patience {
		s.lost, s.shedUntil = 0, time.Now().Add(maxShedding)
	}
}

func (s *stall) shedding() bool { return !s.shedUntil.IsZero() && time.Now().Before(s.shedUntil) }

func (s *stall) endShedding() { s.shedUntil = time.Time{} }

// ask makes a request of the master, in time for the client.
func (c *conn) ask(request func(context.Context, *door.Master) error) error {
	left := min(replyWithin, maxSilence-c.stall.silence())
	switch {
	case c.end != nil:
		return c.end
	case c.stall.shedding() || left <= 0:
		return errShed
	}
	began := time.Now()
	if c.stall.since.IsZero() {
		c.stall.since = began
	}
	ctx, cancel := host.WithTimeout(c.ctx, c.Clock, left)
	defer cancel()
	err := c.find(ctx)
	if err == nil {
		err = request(ctx, c.way.Master)
	}
	c.stall.note(time.Since(began), err)
	return err
}
