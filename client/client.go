// Package client is the Go client of Tandem, a replicated key-value store.
//
// One [KVClient] serves any number of goroutines. Their requests share its
// connections, and none waits for another's reply.
//
// [KVClient.Transact] changes several keys atomically, [KVClient.Scan] visits
// them in order, and [KVClient.Watch] follows their changes.
//
// A write ends in one of three ways. With a nil error it is on the disks of all
// its replicas. After [ErrOutcomeUnknown] it may have taken effect, or may yet.
// After any other error it never will. The client never sends a write twice.
package client

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/tandemkv/tandem/kvmessage"
)

// maxRecord is more than any server accepts. Sending more would only hold up
// the other calls on the connection.
const maxRecord = 16 << 20

// KVClient is a client of one cluster. It is safe for concurrent use.
type KVClient struct {
	timeout time.Duration
	pool    *pool
	watches *pool // their requests wait at the server, and would fill the others' window
}

// New returns a client of the servers at addrs, each a HOST:PORT. It connects
// when a call needs it to, prefers the leading master, and moves on when a server fails.
// The caller must call Close.
func New(addrs []string, options ...Option) (*KVClient, error) {
	if len(addrs) == 0 {
		return nil, errors.New("no address: give at least one HOST:PORT")
	}
	for _, addr := range addrs {
		if _, port, err := net.SplitHostPort(addr); err != nil || port == "" {
			return nil, fmt.Errorf("%q is not an address: give HOST:PORT", addr)
		}
	}
	s, err := newSettings(options)
	if err != nil {
		return nil, err
	}
	c := &KVClient{timeout: s.timeout, pool: newPool(addrs, s), watches: newPool(addrs, s)}
	c.pool.gathers = s.connections > 1 // watches stay long, and are better spread evenly
	return c, nil
}

// Close ends the calls in progress, and waits until the connections are closed.
// Later calls fail. The error is always nil.
func (c *KVClient) Close() error {
	c.pool.close()
	c.watches.close()
	return nil
}

// IgnoreNext is for a client of one slave: it makes that slave vote to abort
// the next put or del that it takes part in.
func (c *KVClient) IgnoreNext(ctx context.Context) error {
	return c.command(ctx, &kvmessage.KVMessage{Type: kvmessage.IgnoreNext})
}

// IgnoreNextAt is IgnoreNext for a client of the master, which passes it on to slave.
func (c *KVClient) IgnoreNextAt(ctx context.Context, slave kvmessage.SlaveID) error {
	return c.command(ctx, &kvmessage.KVMessage{Type: kvmessage.IgnoreNext, Message: slave.String()})
}

// command makes a write whose reply says only that it is done.
func (c *KVClient) command(ctx context.Context, req *kvmessage.KVMessage) error {
	_, err := c.commit(ctx, write, req)
	return err
}

// commit makes a request whose reply must say that it is done.
func (c *KVClient) commit(ctx context.Context, e effect, req *kvmessage.KVMessage) (kvmessage.KVMessage, error) {
	reply, err := c.call(ctx, e, req)
	if err == nil && reply.Message != kvmessage.Success {
		err = e.unanswered(unexpected(&reply))
	}
	return reply, err
}

var errOversizedValue = &failure{kind: ErrTooLarge, text: kvmessage.OversizedValue}

// checkRecord refuses, in a server's words, what every server would.
func checkRecord(key string, value []byte) error {
	switch {
	case key == "":
		return invalid(kvmessage.FormatIncorrect + ": the key is empty")
	case len(key) > maxRecord:
		return &failure{kind: ErrTooLarge, text: kvmessage.OversizedKey}
	case len(value) > maxRecord:
		return errOversizedValue
	}
	return nil
}
