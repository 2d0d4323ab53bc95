// Package pipeline makes many concurrent calls on one connection, in the
// extended exchange: each request has an id, and replies come in any order.
//
// A connection has three goroutines, however many calls it carries: the
// outbox's writer, a reader that hands each reply to its caller, and a
// supervisor that expires calls and winds the connection up.
package pipeline

import (
	"context"
	"errors"
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandemkv/tandem/internal/outbox"
	"github.com/tandemkv/tandem/kvmessage"
)

var (
	// ErrNotSent marks the error of a request that the server cannot have seen.
	// After any other error, the request may take effect.
	ErrNotSent = errors.New("not sent")

	// ErrClosed is the cause of a connection that this side has ended.
	ErrClosed = errors.New("the connection is closed")

	errHungUp = errors.New("the server closed the connection")
)

const (
	// maxReply admits the largest value that any server allows, fully escaped.
	maxReply = 128 << 20

	// lastWords is how long replies are still read after a write has failed. A
	// server that refuses a connection says why before it hangs up.
	lastWords = 100 * time.Millisecond

	// These begin the refusals of a server that has read no request.
	turnedAway = kvmessage.UnknownErrorPrefix + "too many connections"
	onlyTLS    = kvmessage.UnknownErrorPrefix + kvmessage.OnlyTLS
)

// Conn is a connection to a server. It is safe for concurrent use.
type Conn struct {
	out     *outbox.Outbox
	noWait  context.Context // already over, so that waiting under it only polls
	spare   sync.Pool       // of *call
	replies atomic.Uint64
	ending  chan struct{} // closed when cause is set
	done    chan struct{}

	// delivered is how much of the stream the server may have read. It is set
	// before the calls that were pending at the end are woken.
	delivered int64

	mu       sync.Mutex
	lastID   uint64
	pending  map[uint64]*call // whoever removes a call, other than its caller, wakes it
	alarm    *time.Timer      // one for all calls, as a timer each would cost more than the call
	alarmAt  time.Time        // zero while the alarm is off
	draining bool
	cause    error
}

// New takes conn over. The caller must call Close.
func New(conn net.Conn) *Conn {
	noWait, cancel := context.WithCancel(context.Background())
	cancel()
	c := &Conn{
		out:     outbox.New(conn),
		noWait:  noWait,
		ending:  make(chan struct{}),
		done:    make(chan struct{}),
		pending: make(map[uint64]*call),
		alarm:   time.NewTimer(time.Hour),
	}
	c.alarm.Stop()
	go c.run(conn)
	return c
}

// Close ends the connection and its calls, and waits for its goroutines.
func (c *Conn) Close() {
	c.end(ErrClosed)
	<-c.done
}

// Drain refuses new calls, and ends the connection after the last pending one.
func (c *Conn) Drain() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.draining = true
	c.endIfDrained()
}

// Done returns a channel that is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} { return c.done }

// Err returns why the connection has ended, or nil while it lives.
func (c *Conn) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.cause
}

// Replies counts the replies that have come, late ones included. It tells a slow
// call from a silent server.
func (c *Conn) Replies() uint64 { return c.replies.Load() }

// Gathering reports whether a call made now would share a write with earlier ones.
func (c *Conn) Gathering() bool { return c.out.Gathering() }

func (c *Conn) end(cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.endLocked(cause)
}

func (c *Conn) endLocked(cause error) {
	if c.cause == nil {
		c.cause = cause
		close(c.ending)
	}
}

func (c *Conn) endIfDrained() {
	if c.draining && len(c.pending) == 0 {
		c.endLocked(ErrClosed)
	}
}

// run is the supervisor.
func (c *Conn) run(conn net.Conn) {
	defer close(c.done)
	readErr := make(chan error, 1)
	go func() {
		err := c.read(conn)
		c.end(err)
		readErr <- err
	}()
	c.watch()

	_ = conn.Close() // the cause is already known
	c.delivered = c.out.Stop()
	if said := (<-readErr).Error(); (strings.HasPrefix(said, turnedAway) || strings.HasPrefix(said, onlyTLS)) && c.Replies() == 0 {
		c.delivered = 0
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.alarm.Stop()
	for id, call := range c.pending {
		delete(c.pending, id)
		call.wake(lost)
	}
}

// watch expires calls until the connection has a cause to end.
func (c *Conn) watch() {
	var heardOut <-chan time.Time
	for writeFailed := c.out.Failed(); ; {
		select {
		case <-c.alarm.C:
			c.expire()
		case <-writeFailed:
			writeFailed, heardOut = nil, time.After(lastWords)
		case <-heardOut:
			c.end(errHungUp)
		case <-c.ending:
			return
		}
	}
}

// read hands replies to their callers, and returns why it can read no more.
func (c *Conn) read(conn net.Conn) error {
	reader := kvmessage.NewReader(conn, maxReply)
	var reply kvmessage.KVMessage
	for {
		reply = kvmessage.KVMessage{}
		if err := reader.Read(&reply); errors.Is(err, io.EOF) {
			return errHungUp
		} else if err != nil {
			return err
		}
		id, err := strconv.ParseUint(reply.ID, 10, 64)
		if err != nil {
			return refusal(&reply)
		}
		c.replies.Add(1)
		if call := c.take(id); call != nil {
			call.reply = reply
			call.wake(answered)
		}
	}
}

// refusal returns the meaning of a message that answers no request.
func refusal(m *kvmessage.KVMessage) error {
	if m.ID != "" || m.Message == "" {
		return errors.New("the server sent a message that answers no request")
	}
	return errors.New(m.Message)
}
