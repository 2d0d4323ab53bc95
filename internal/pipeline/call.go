package pipeline

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/tandemkv/tandem/internal/outbox"
	"github.com/tandemkv/tandem/kvmessage"
)

const (
	// maxUnsent is how much output may be queued before callers wait.
	maxUnsent = 1 << 20

	// sweepGap spaces the searches for expired calls, each of which visits all.
	sweepGap = time.Millisecond
)

// outcome is how a call stopped being pending.
type outcome uint8

const (
	answered outcome = iota
	expired
	abandoned // by its caller
	lost      // with the connection
)

// call is a request that waits for its reply.
type call struct {
	deadline time.Time
	reply    kvmessage.KVMessage
	outcome  chan outcome // has room for the one that is ever sent
}

func (call *call) wake(o outcome) { call.outcome <- o }

// Call gives req an id, sends it, and returns the reply, which is the caller's
// to keep. A reply that reports a failure is no error here. Call keeps no
// reference to req.
func (c *Conn) Call(ctx context.Context, req *kvmessage.KVMessage) (kvmessage.KVMessage, error) {
	return c.CallBy(ctx, time.Time{}, req)
}

// CallBy is Call that also gives up at deadline, unless that is zero, with
// [context.DeadlineExceeded]. It is much cheaper than deriving a context.
func (c *Conn) CallBy(ctx context.Context, deadline time.Time, req *kvmessage.KVMessage) (reply kvmessage.KVMessage, err error) {
	err = c.CallInto(ctx, deadline, req, &reply)
	return reply, err
}

// CallInto is CallBy for a caller that has a place for the reply, which is empty after an error.
func (c *Conn) CallInto(ctx context.Context, deadline time.Time, req, reply *kvmessage.KVMessage) error {
	*reply = kvmessage.KVMessage{}
	if err := c.awaitRoom(ctx, deadline); err != nil {
		return notSent(err)
	}
	waiting, ok := c.spare.Get().(*call)
	if !ok {
		waiting = &call{outcome: make(chan outcome, 1)}
	}
	defer c.spare.Put(waiting)
	waiting.deadline = deadline
	id, err := c.register(waiting)
	if err != nil {
		return notSent(err)
	}
	req.ID = strconv.FormatUint(id, 10)
	offset := c.out.Send(req)

	switch c.await(ctx, id, waiting) {
	case answered:
		*reply = waiting.reply
		waiting.reply = kvmessage.KVMessage{}
	case expired:
		err = context.DeadlineExceeded
	case abandoned:
		err = context.Cause(ctx)
	case lost:
		if err = c.Err(); offset >= c.delivered {
			err = notSent(err)
		}
	}
	return err
}

func notSent(cause error) error { return fmt.Errorf("%w: %w", ErrNotSent, cause) }

// awaitRoom returns nil when a request may be queued.
func (c *Conn) awaitRoom(ctx context.Context, deadline time.Time) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if c.out.Wait(c.noWait, maxUnsent) == nil {
		return nil
	}
	if !deadline.IsZero() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline)
		defer cancel()
	}
	err := c.out.Wait(ctx, maxUnsent)
	if !errors.Is(err, outbox.ErrStopped) {
		return err
	}
	select {
	case <-c.ending:
		return c.Err()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// register makes a call pending. That comes before sending, since the reply may
// be faster than the caller.
func (c *Conn) register(call *call) (id uint64, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.cause != nil {
		return 0, c.cause
	}
	if c.draining {
		return 0, ErrClosed
	}
	c.lastID++
	c.pending[c.lastID] = call
	if sooner(call.deadline, c.alarmAt) {
		c.alarmAt = call.deadline
		c.alarm.Reset(time.Until(call.deadline))
	}
	return c.lastID, nil
}

func (c *Conn) await(ctx context.Context, id uint64, call *call) outcome {
	select {
	case o := <-call.outcome:
		return o
	case <-ctx.Done():
		if c.take(id) != nil {
			return abandoned
		}
		return <-call.outcome
	}
}

// take removes a pending call, and returns nil if another has done so.
func (c *Conn) take(id uint64) *call {
	c.mu.Lock()
	defer c.mu.Unlock()
	call := c.pending[id]
	delete(c.pending, id)
	c.endIfDrained()
	return call
}

// expire ends the calls that are due, and sets the alarm for the next.
func (c *Conn) expire() {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	c.alarmAt = time.Time{}
	for id, call := range c.pending {
		if !call.deadline.IsZero() && !call.deadline.After(now) {
			delete(c.pending, id)
			call.wake(expired)
		} else if sooner(call.deadline, c.alarmAt) {
			c.alarmAt = call.deadline
		}
	}
	if !c.alarmAt.IsZero() {
		c.alarm.Reset(max(c.alarmAt.Sub(now), sweepGap))
	}
	c.endIfDrained()
}

// sooner compares deadlines, of which zero is never.
func sooner(a, b time.Time) bool { return !a.IsZero() && (b.IsZero() || a.Before(b)) }
