package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tandemkv/tandem/internal/pipeline"
	"github.com/tandemkv/tandem/kvmessage"
)

const (
	// spareAttempts is how many attempts a call has beyond one for each address.
	// They are few, so that a caller soon learns that the cluster is down.
	spareAttempts = 2

	// retryPause comes before each retry but the first, which most often only
	// replaces a connection that has ended.
	retryPause = 25 * time.Millisecond
)

// call returns the reply to req, if that reports success. It tries again only
// if the request is a read, never left, or is known to have reached no leader.
func (c *KVClient) call(ctx context.Context, e effect, req *kvmessage.KVMessage) (reply kvmessage.KVMessage, err error) {
	err = c.pool.call(ctx, time.Now().Add(c.timeout), e, req, &reply)
	return reply, err
}

// call takes the reply's address, since a copy in each frame makes every caller's stack grow.
func (p *pool) call(ctx context.Context, deadline time.Time, e effect, req, reply *kvmessage.KVMessage) error {
	for attempt := 1; ; attempt++ {
		sent, err := p.attempt(ctx, deadline, req, reply)
		switch {
		case err == nil && reply.Mode == kvmessage.ModeLeaderless && attempt == 1 && len(p.addrs) > 1:
			continue
		case err == nil:
			return e.judge(reply)
		case sent && e == write:
			return outcomeUnknown(err)
		case attempt == len(p.addrs)+spareAttempts, errors.Is(err, errClosed), errors.Is(err, ErrDenied):
			return failed(err)
		}
		pause := min(time.Duration(attempt-1), 1) * retryPause
		if time.Until(deadline) <= pause {
			return failed(err)
		}
		if ended := sleep(ctx, pause); ended != nil {
			if !errors.Is(err, ended) {
				err = fmt.Errorf("%w (%w)", err, ended)
			}
			return failed(err)
		}
	}
}

// attempt sends req once. With an error, sent says whether a server may have seen it.
func (p *pool) attempt(ctx context.Context, deadline time.Time, req, reply *kvmessage.KVMessage) (sent bool, err error) {
	conn, err := p.get(ctx, deadline)
	if err != nil {
		return false, err
	}
	heard := conn.Replies()
	if err = conn.CallInto(ctx, deadline, req, reply); err == nil {
		if reply.Mode == kvmessage.ModeLeaderless && len(p.addrs) > 1 {
			p.retire(conn)
		}
		return true, nil
	}
	sent = !errors.Is(err, pipeline.ErrNotSent)
	if ctx.Err() != nil && !errors.Is(err, ctx.Err()) {
		err = fmt.Errorf("%w (%w)", err, ctx.Err())
	}

	// A server that answers others is only slow. One that answers nobody may be
	// paused or cut off, which TCP would take minutes to report, if ever.
	silent := errors.Is(err, context.DeadlineExceeded) && conn.Replies() == heard && (sent || ctx.Err() == nil)
	if silent || conn.Err() != nil {
		p.retire(conn)
	}
	return sent, fmt.Errorf("no reply from %s: %w", p.addrs[conn.server], err)
}

// sleep waits for d, and returns an error if ctx has ended.
func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err()
}
