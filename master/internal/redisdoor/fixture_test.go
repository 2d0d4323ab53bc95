package redisdoor

import (
	"bufio"
	"context"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/door"
	"github.com/tandemkv/tandem/master/internal/topics"
)

// memory is a store that runs every transaction twice, as a real one may.
type memory struct {
	door.Store
	before func(kv.Txn) error // may end a commit
	cached bool               // whether Peek knows the records
	scan   func(context.Context) (kv.Page, error)

	mu      sync.Mutex
	records map[kv.Key]kv.Record
	txns    []kv.Txn
	fetches [][]kv.Key
}

func (m *memory) Peek(key kv.Key) (kv.Record, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.records[key], m.cached
}

func (m *memory) Scan(ctx context.Context, _ kvmessage.Query) (kv.Page, error) { return m.scan(ctx) }

func (m *memory) Count(ctx context.Context, _ kvmessage.Query) (int64, error) {
	page, err := m.scan(ctx)
	return int64(len(page.Records)), err
}

func (m *memory) Get(_ context.Context, key kv.Key) (kv.Record, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.records[key], nil
}

func (m *memory) GetMany(_ context.Context, keys []kv.Key) ([]kv.Record, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.fetches = append(m.fetches, keys)
	return nil, kv.Refusals{{Slave: 1, Reason: "down"}}
}

func (m *memory) Commit(_ context.Context, txn kv.Txn) (_ kv.Stamp, err error) {
	if m.before != nil {
		if err := m.before(txn); err != nil {
			return 0, err
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.txns = append(m.txns, txn)
	var updates []kv.Update
	for range 2 {
		for _, check := range txn.Checks {
			if err := check.Test(m.records[check.Key]); err != nil {
				return 0, err
			}
		}
		if updates, err = txn.Decide(time.Now()); err != nil {
			return 0, err
		}
	}
	for _, u := range updates {
		m.records[u.Key] = kv.Record{Value: u.Value, Expires: u.Expires}
	}
	return 1, nil
}

// fixture is a door on connections in memory, for a test on a virtual clock.
type fixture struct {
	*testing.T
	*server
	store  *memory
	master *door.Master
	way    atomic.Pointer[door.Way] // nil while no master leads
	endWay context.CancelFunc
}

func newFixture(t *testing.T) *fixture {
	h := host.Host{}.OrReal()
	f := &fixture{T: t, store: &memory{records: map[kv.Key]kv.Record{}}, endWay: func() {}}
	f.master = &door.Master{Store: f.store, Topics: topics.New(topics.Config{Host: h, Registry: prometheus.NewRegistry()}).In(f.store)}
	f.server = &server{Config: Config{Limits: kv.DefaultLimits, Clock: h.Clock, Find: func(context.Context) (door.Way, error) {
		if way := f.way.Load(); way != nil {
			return *way, nil
		}
		return door.Way{}, redisError("ERR no master leads")
	}}}
	f.turn(door.Way{Master: f.master})
	return f
}

func (f *fixture) turn(way door.Way) {
	endOld := f.endWay
	way.Life, f.endWay = context.WithCancel(f.Context())
	f.way.Store(&way)
	endOld()
}

func (f *fixture) dial(context.Context, string) (net.Conn, error) {
	ours, theirs := net.Pipe()
	var served sync.WaitGroup
	served.Go(func() { f.admit(f.Context(), theirs, f.connections.Add(1)) })
	f.Cleanup(served.Wait)
	return ours, nil
}

type client struct {
	*testing.T
	nc net.Conn
	in *bufio.Reader
}

func (f *fixture) connect() *client {
	nc, _ := f.dial(f.Context(), "")
	return &client{f.T, nc, bufio.NewReader(nc)}
}

func (c *client) send(lines ...string) *client {
	c.Helper()
	_, err := io.WriteString(c.nc, strings.Join(lines, "\n")+"\n")
	require.NoError(c, err)
	return c
}

func (c *client) expect(lines ...string) *client {
	c.Helper()
	for _, want := range lines {
		got, err := c.in.ReadString('\n')
		require.NoError(c, err)
		require.Equal(c, want+"\r\n", got)
	}
	return c
}

func (c *client) expectEnd() {
	c.Helper()
	rest, err := io.ReadAll(c.in)
	require.NoError(c, err)
	require.Empty(c, string(rest))
}
