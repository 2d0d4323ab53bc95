// Package dialer keeps a server's connections to others, one for each target.
package dialer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/pipeline"
	"github.com/tandemkv/tandem/kvmessage"
)

const connectTimeout = time.Second

var errSilent = errors.New("no answer in time")

// Target is a server, and who it must be. Addresses get reused, so a connection carries
// nothing until the server has confirmed that.
type Target struct {
	Addr   string
	Expect link.Expectation
	Lane   string // each has a connection of its own
}

// Dialer is safe for concurrent use.
type Dialer struct {
	host host.Host

	mu     sync.Mutex
	slots  map[Target]*slot
	closed bool
}

type slot struct {
	dialing *semaphore.Weighted
	conn    *pipeline.Conn // under the dialer's mu
}

// New returns a dialer. The caller must call Close.
func New(h host.Host) *Dialer { return &Dialer{host: h, slots: map[Target]*slot{}} }

// Call sends a request once. Unless its error is [pipeline.ErrNotSent], the server may
// have seen it.
func (d *Dialer) Call(ctx context.Context, to Target, timeout time.Duration, req kvmessage.KVMessage) (kvmessage.KVMessage, error) {
	deadline := time.Now().Add(timeout)
	conn, err := d.connect(ctx, to, min(timeout, connectTimeout))
	if err != nil {
		return kvmessage.KVMessage{}, fmt.Errorf("%w: %w", pipeline.ErrNotSent, err)
	}
	replies := conn.Replies()
	reply, err := conn.CallBy(ctx, deadline, &req)
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		// TCP would take minutes to notice a server that is paused or cut off. Closing
		// also ends the other calls that wait for it.
		if conn.Replies() == replies {
			conn.Close()
		}
		if !errors.Is(err, pipeline.ErrNotSent) {
			err = errSilent
		}
	}
	return reply, err
}

func (d *Dialer) connect(ctx context.Context, to Target, timeout time.Duration) (*pipeline.Conn, error) {
	s, conn := d.slot(to)
	if conn != nil {
		return conn, nil
	}
	ctx, cancel := host.WithTimeout(ctx, d.host.Clock, timeout)
	defer cancel()
	if s.dialing.Acquire(ctx, 1) != nil {
		return nil, errSilent
	}
	defer s.dialing.Release(1)
	if _, conn = d.slot(to); conn != nil {
		return conn, nil
	}
	conn, err := d.dial(ctx, to)
	if err != nil && ctx.Err() != nil {
		return nil, errSilent
	} else if err != nil {
		return nil, err
	}
	d.mu.Lock()
	kept := d.slots[to] == s && !d.closed
	s.conn = conn
	d.mu.Unlock()
	if !kept {
		conn.Close()
	}
	return conn, nil
}

// slot returns a target's slot, and its connection if that is live.
func (d *Dialer) slot(to Target) (*slot, *pipeline.Conn) {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := d.slots[to]
	if s == nil {
		s = &slot{dialing: semaphore.NewWeighted(1)}
		d.slots[to] = s
	}
	if s.conn == nil || s.conn.Err() != nil { // one that has failed winds itself up
		return s, nil
	}
	return s, s.conn
}

func (d *Dialer) dial(ctx context.Context, to Target) (*pipeline.Conn, error) {
	nc, err := d.host.Net.Dial(ctx, to.Addr)
	if err != nil {
		return nil, host.Cause(err)
	}
	conn := pipeline.New(nc)
	reply, err := conn.Call(ctx, new(link.WithBody(link.Expect, to.Expect)))
	if err == nil && reply.Code != "" {
		err = link.ErrUnexpected
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// Keep closes the connections to all but the given targets.
func (d *Dialer) Keep(targets ...Target) {
	var dropped []*pipeline.Conn
	d.mu.Lock()
	for to, s := range d.slots {
		if !slices.Contains(targets, to) {
			if delete(d.slots, to); s.conn != nil {
				dropped = append(dropped, s.conn)
			}
		}
	}
	d.mu.Unlock()
	for _, conn := range dropped {
		conn.Close()
	}
}

// Close ends every connection, and with it every call, now and later.
func (d *Dialer) Close() {
	d.mu.Lock()
	d.closed = true
	d.mu.Unlock()
	d.Keep()
}
