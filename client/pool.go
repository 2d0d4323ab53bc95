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

	"github.com/tandemkv/tandem/internal/pipeline"
)

// maxDialTime bounds the wait for one address, however long the timeout.
const maxDialTime = 3 * time.Second

var errClosed = errors.New("the client is closed")

// pool keeps a fixed number of slots filled with connections, on demand.
type pool struct {
	addrs    []string
	dial     func(ctx context.Context, addr string) (net.Conn, error)
	dialTime time.Duration // for one address, so that a dead one leaves time for the others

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
	dialed chan struct{} // closed when the fields below are set

	*pipeline.Conn
	server  int // an index into the addresses
	dialErr error
}

func newPool(addrs []string, s settings) *pool {
	life, endLife := context.WithCancel(context.Background())
	return &pool{
		addrs:    slices.Clone(addrs),
		dial:     s.dial,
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

// get returns the next slot's connection, which takes no lock once it is up.
func (p *pool) get(ctx context.Context, deadline time.Time) (*connection, error) {
	slot := &p.slots[p.turn.Add(1)%uint64(len(p.slots))]
	conn := slot.Load()
	if conn == nil {
		if conn = p.fill(slot); conn == nil {
			return nil, errClosed
		}
	}
	select {
	case <-conn.dialed:
		return conn, conn.dialErr
	default:
	}

	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	select {
	case <-conn.dialed:
		return conn, conn.dialErr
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

// own dials conn, and stays with it until it or the pool ends.
func (p *pool) own(conn *connection) {
	if conn.dialErr = p.connect(conn); conn.dialErr != nil {
		conn.vacate()
		close(conn.dialed)
		return
	}
	close(conn.dialed)
	select {
	case <-conn.Done():
	case <-p.life.Done():
	}
	conn.vacate()
	conn.Close()
}

// connect tries each address once.
func (p *pool) connect(conn *connection) error {
	var refusals unreachable
	first := int(p.preferred.Load())
	for i := range p.addrs {
		server := (first + i) % len(p.addrs)
		ctx, cancel := context.WithTimeout(p.life, p.dialTime)
		stream, err := p.dial(ctx, p.addrs[server])
		cancel()
		switch {
		case err == nil:
			p.preferred.Store(int64(server))
			conn.Conn, conn.server = pipeline.New(stream), server
			return nil
		case p.life.Err() != nil:
			return errClosed
		}
		if op, ok := errors.AsType[*net.OpError](err); ok {
			err = op.Err // which does not repeat the address
		}
		refusals = append(refusals, fmt.Errorf("%s (%w)", p.addrs[server], err))
	}
	return refusals
}

// retire sends later calls to the next address. Those that are pending on conn
// may still be answered.
func (p *pool) retire(conn *connection) {
	p.preferred.CompareAndSwap(int64(conn.server), int64((conn.server+1)%len(p.addrs)))
	conn.vacate()
	conn.Drain()
}

func (conn *connection) vacate() { conn.slot.CompareAndSwap(conn, nil) }

// unreachable is why each address could not be dialed.
type unreachable []error

func (u unreachable) Error() string {
	causes := make([]string, len(u))
	for i, err := range u {
		causes[i] = err.Error()
	}
	return "cannot reach " + strings.Join(causes, " or ") + ": check the address, and that the server is running"
}

func (u unreachable) Unwrap() []error { return u }
