// Package client is the Go client of Tandem, a replicated key-value store.
//
// One [KVClient] serves any number of goroutines. Their requests share its
// connections, and none waits for another's reply.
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
}

// New returns a client of the servers at addrs, each a HOST:PORT. It connects
// when a call needs it to, and moves to the next address when one fails.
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
	return &KVClient{timeout: s.timeout, pool: newPool(addrs, s)}, nil
}

// Close ends the calls in progress, and waits until the connections are closed.
// Later calls fail. The error is always nil.
func (c *KVClient) Close() error {
	c.pool.close()
	return nil
}

// Put stores value under key. A nil value is an empty one.
func (c *KVClient) Put(ctx context.Context, key string, value []byte) error {
	if err := checkRecord(key, value); err != nil {
		return err
	}
	if value == nil {
		value = []byte{}
	}
	return c.command(ctx, &kvmessage.KVMessage{Type: kvmessage.PutReq, Key: []byte(key), Value: value})
}

// Get returns the value of key, or [ErrNotFound]. It sees every write that was
// acknowledged before it began. The value is the caller's to keep.
func (c *KVClient) Get(ctx context.Context, key string) ([]byte, error) {
	return c.get(ctx, key, "")
}

// GetLocal is Get for a client of one slave: it returns that slave's own copy,
// which may be behind, and does not involve the master.
func (c *KVClient) GetLocal(ctx context.Context, key string) ([]byte, error) {
	return c.get(ctx, key, kvmessage.ModeLocal)
}

func (c *KVClient) get(ctx context.Context, key string, mode kvmessage.Mode) ([]byte, error) {
	if err := checkRecord(key, nil); err != nil {
		return nil, err
	}
	reply, err := c.call(ctx, read, &kvmessage.KVMessage{Type: kvmessage.GetReq, Mode: mode, Key: []byte(key)})
	if err != nil {
		return nil, err
	}
	if reply.Value == nil {
		return nil, read.unanswered(unexpected(&reply))
	}
	return reply.Value, nil
}

// Del deletes key, or returns [ErrNotFound].
func (c *KVClient) Del(ctx context.Context, key string) error {
	if err := checkRecord(key, nil); err != nil {
		return err
	}
	return c.command(ctx, &kvmessage.KVMessage{Type: kvmessage.DelReq, Key: []byte(key)})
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
	reply, err := c.call(ctx, write, req)
	if err == nil && reply.Message != kvmessage.Success {
		return write.unanswered(unexpected(&reply))
	}
	return err
}

// checkRecord refuses, in a server's words, what every server would.
func checkRecord(key string, value []byte) error {
	switch {
	case key == "":
		return &failure{kind: ErrInvalid, text: kvmessage.FormatIncorrect + ": the key is empty"}
	case len(key) > maxRecord:
		return &failure{kind: ErrTooLarge, text: kvmessage.OversizedKey}
	case len(value) > maxRecord:
		return &failure{kind: ErrTooLarge, text: kvmessage.OversizedValue}
	}
	return nil
}
