package client_test

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"slices"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

type message = kvmessage.KVMessage

// The replies that are not sent, but tell a mock what to do.
var (
	silence = message{Type: "silence"}
	hangUp  = message{Type: "hang up"}
)

var success = message{Type: kvmessage.Resp, Message: kvmessage.Success}

func value(v []byte) message { return message{Type: kvmessage.Resp, Value: v} }

func body[T any](v T) message {
	text, err := json.Marshal(v)
	if err != nil {
		panic(err)
	}
	return message{Type: kvmessage.Resp, Body: string(text)}
}

// mock is a server in memory.
type mock struct {
	mu        sync.Mutex
	answer    func(req message) message
	standing  message // its answer to whether it leads; by default it does
	down      bool    // it refuses connections
	blackHole bool    // it leaves dials unanswered
	conns     []net.Conn
	requests  []message
}

// replying returns a mock that gives the replies in turn, and then repeats the last.
func replying(replies ...message) *mock {
	return &mock{answer: func(message) message {
		reply := replies[0]
		replies = replies[min(1, len(replies)-1):]
		return reply
	}}
}

func (m *mock) dial(ctx context.Context) (net.Conn, error) {
	if m.blackHole {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.down {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Err: syscall.ECONNREFUSED}
	}
	near, far := net.Pipe()
	m.conns = append(m.conns, far)
	go m.serve(far)
	return near, nil
}

func (m *mock) serve(conn net.Conn) {
	defer conn.Close()
	for reader := kvmessage.NewReader(conn, 1<<20); ; {
		var req message
		if reader.Read(&req) != nil {
			return
		}
		m.mu.Lock()
		reply := m.standing
		if req.Type != kvmessage.LeaderReq {
			m.requests = append(m.requests, req)
			reply = m.answer(req)
		} else if reply.Type == "" {
			reply = success
		}
		m.mu.Unlock()

		reply.ID = req.ID
		if reply.Type == silence.Type {
			continue
		} else if reply.Type == hangUp.Type {
			return
		}
		if _, err := conn.Write(reply.Append(nil)); err != nil {
			return
		}
	}
}

// setDown stops or starts the server, and returns when the client has noticed.
func (m *mock) setDown(down bool) {
	m.mu.Lock()
	m.down = down
	for _, conn := range m.conns {
		conn.Close()
	}
	m.mu.Unlock()
	synctest.Wait()
}

func (m *mock) received() []message {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.requests)
}

func (m *mock) connections() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.conns)
}

// connect returns a client of the servers, whose addresses are a:1, b:1 and c:1.
func connect(t *testing.T, servers []*mock, options ...client.Option) *client.KVClient {
	addrs := []string{"a:1", "b:1", "c:1"}[:len(servers)]
	kv, err := client.New(addrs, append(options, client.WithDialer(func(ctx context.Context, addr string) (net.Conn, error) {
		return servers[slices.Index(addrs, addr)].dial(ctx)
	}))...)
	require.NoError(t, err)
	t.Cleanup(func() { kv.Close() })
	return kv
}

// against runs test with a client of server, on a virtual clock.
func against(t *testing.T, server *mock, test func(t *testing.T, kv *client.KVClient)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(t, connect(t, []*mock{server})) })
}

// assertKind checks that err is want, and none of the other kinds.
func assertKind(t *testing.T, want, err error) {
	t.Helper()
	for _, kind := range []error{
		client.ErrNotFound, client.ErrTooLarge, client.ErrInvalid, client.ErrConflict, client.ErrFailed, client.ErrOutcomeUnknown,
	} {
		assert.Equal(t, errors.Is(want, kind), errors.Is(err, kind), "is %q of the kind %q?", err, kind)
	}
	if errors.Is(want, client.ErrOutcomeUnknown) {
		assert.ErrorContains(t, err, "outcome unknown")
	}
}

func errOf[T any](_ T, err error) error { return err }
