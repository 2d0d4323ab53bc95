package httpdoor

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/access"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/master/internal/door"
)

// store has the same value under every key, and leaves commits and watches to the test.
type store struct {
	door.Store
	value  []byte
	commit func(context.Context) error
	watch  func(context.Context, kv.Key, kv.Stamp) (kv.Changes, error)
}

func (s store) Watch(ctx context.Context, prefix kv.Key, cursor kv.Stamp) (kv.Changes, error) {
	return s.watch(ctx, prefix, cursor)
}

// GetMany lasts as long as a commit.
func (s store) GetMany(ctx context.Context, keys []kv.Key) ([]kv.Record, error) {
	return make([]kv.Record, len(keys)), s.commit(ctx)
}

func (s store) Get(context.Context, kv.Key) (kv.Record, error) {
	return kv.Record{Value: s.value, Version: 1}, nil
}

func (s store) Commit(ctx context.Context, _ kv.Txn) (kv.Stamp, error) { return 2, s.commit(ctx) }

// pipes is a listener in memory, whose connections buffer nothing.
type pipes struct {
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func (p *pipes) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)} }

func (p *pipes) Accept() (net.Conn, error) {
	select {
	case conn := <-p.conns:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

func (p *pipes) Close() error {
	p.once.Do(func() { close(p.closed) })
	return nil
}

type port struct {
	t    *testing.T
	dial func() net.Conn
	stop func() // and wait
}

func serveOn(t *testing.T, l net.Listener, gate *access.Gate, s store, dial func() net.Conn) port {
	ctx, cancel := context.WithCancel(t.Context())
	var serving sync.WaitGroup
	serving.Go(func() {
		assert.NoError(t, Serve(ctx, l, Config{Gate: gate, Limits: kv.DefaultLimits, Find: func(context.Context) (door.Way, error) {
			return door.Way{Master: &door.Master{Store: s, Feed: s}}, nil
		}}))
	})
	t.Cleanup(serving.Wait)
	return port{t, dial, func() { cancel(); serving.Wait() }}
}

func inMemory(t *testing.T, s store) port { return behindGate(t, nil, s) }

func behindGate(t *testing.T, gate *access.Gate, s store) port {
	l := &pipes{conns: make(chan net.Conn), closed: make(chan struct{})}
	return serveOn(t, l, gate, s, func() net.Conn {
		near, far := net.Pipe()
		l.conns <- far
		return near
	})
}

func onLoopback(t *testing.T, s store) port {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	return serveOn(t, l, nil, s, func() net.Conn {
		conn, err := net.Dial("tcp", l.Addr().String())
		require.NoError(t, err)
		return conn
	})
}

// send writes all of text on a new connection, before anything is read.
func (p port) send(text string) net.Conn {
	p.t.Helper()
	conn := p.dial()
	p.t.Cleanup(func() { conn.Close() })
	_, err := io.WriteString(conn, text)
	require.NoError(p.t, err)
	return conn
}

func (p port) expect(conn net.Conn, status int, words string) {
	p.t.Helper()
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	require.NoError(p.t, err)
	defer resp.Body.Close()
	var body strings.Builder
	_, err = io.Copy(&body, resp.Body)
	require.NoError(p.t, err)
	require.Equal(p.t, status, resp.StatusCode, body.String())
	require.Contains(p.t, body.String(), words)
}

func request(line, body string) string {
	return fmt.Sprintf("%s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s", line, len(body), body)
}
