package client

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandemkv/tandem/internal/tlsconn"
)

// maxDialTime bounds the wait for one address, however long the timeout.
const maxDialTime = 3 * time.Second

var errClosed = errors.New("the client is closed")

// pool keeps a fixed number of slots filled with connections, on demand.
type pool struct {
	addrs    []string
	dial     func(ctx context.Context, addr string) (net.Conn, error)
	token    string
	dialTime time.Duration // for one address, so that a dead one leaves time for the others
	gathers  bool          // calls that come together share a connection, and so a system call

	slots     []atomic.Pointer[connection]
	turn      atomic.Uint64 // picks the slot
	preferred atomic.Int64  // the address to try first

	mu      sync.Mutex // orders the start of an owner with close
	life    context.Context
	endLife context.CancelFunc
	owners  sync.WaitGroup
}

// connection is one dial and what came of it. All who need its slot meanwhile
// share that dial, which outlives any of them.
type connection struct {
	slot   *atomic.Pointer[connection]
	dialed chan struct{} // closed when contact is set

	contact
}

func newPool(addrs []string, s settings) *pool {
	life, endLife := context.WithCancel(context.Background())
	return &pool{
		addrs:    slices.Clone(addrs),
		dial:     s.dial,
		token:    s.token,
		dialTime: min(s.timeout/time.Duration(len(addrs)), maxDialTime),
		slots:    make([]atomic.Pointer[connection], s.connections),
		life:     life,
		endLife:  endLife,
	}
}

func (p *pool) close() {
	p.mu.Lock()
	p.endLife()
	p.mu.Unlock()
	p.owners.Wait()
}

// get returns a connection whose next write the call can join, or else the next slot's.
func (p *pool) get(ctx context.Context, deadline time.Time) (*connection, error) {
	if p.gathers {
		if last := p.slots[p.turn.Load()%uint64(len(p.slots))].Load(); last != nil && last.isUp() && last.Gathering() {
			return last, nil
		}
	}
	slot := &p.slots[p.turn.Add(1)%uint64(len(p.slots))]
	conn := slot.Load()
	if conn == nil {
		if conn = p.fill(slot); conn == nil {
			return nil, errClosed
		}
	}
	select {
	case <-conn.dialed:
		return conn, conn.err
	default:
	}

	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	select {
	case <-conn.dialed:
		return conn, conn.err
	case <-ctx.Done():
		return nil, fmt.Errorf("no connection to %s: %w", strings.Join(p.addrs, " or "), ctx.Err())
	}
}

// fill starts a dial unless another caller has. It returns nil after close.
func (p *pool) fill(slot *atomic.Pointer[connection]) *connection {
	p.mu.Lock()
	defer p.mu.Unlock()
	if conn := slot.Load(); conn != nil || p.life.Err() != nil {
		return conn
	}
	conn := &connection{slot: slot, dialed: make(chan struct{})}
	slot.Store(conn)
	p.owners.Go(func() { p.own(conn) })
	return conn
}

// own dials conn, and keeps it.
func (p *pool) own(conn *connection) {
	if conn.contact = p.search(int(p.preferred.Load())); conn.err != nil {
		if p.life.Err() != nil {
			conn.err = errClosed
		}
		conn.vacate()
		close(conn.dialed)
		return
	}
	p.preferred.Store(int64(conn.server))
	close(conn.dialed)
	p.keep(conn)
}

func (p *pool) keep(conn *connection) {
	p.attend(conn)
	conn.vacate()
	conn.Close()
}

// retire sends later calls to the next address. Those that are pending on conn
// may still be answered.
func (p *pool) retire(conn *connection) {
	p.preferred.CompareAndSwap(int64(conn.server), int64((conn.server+1)%len(p.addrs)))
	conn.vacate()
	conn.Drain()
}

func (conn *connection) isUp() bool {
	select {
	case <-conn.dialed:
		return conn.err == nil
	default:
		return false
	}
}

func (conn *connection) vacate() { conn.slot.CompareAndSwap(conn, nil) }

// unreachable is why each address could not be dialed.
type unreachable []error

func (u unreachable) Error() string {
	causes := make([]string, len(u))
	for i, err := range u {
		causes[i] = err.Error()
	}
	text := "cannot reach " + strings.Join(causes, " or ")
	if errors.Is(u, tlsconn.ErrHandshake) { // which has its own remedy
		return text
	}
	return text + ": check the address, and that the server is running"
}

func (u unreachable) Unwrap() []error { return u }
