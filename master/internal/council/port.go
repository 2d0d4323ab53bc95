package council

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/hashicorp/raft"
	"golang.org/x/sync/semaphore"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/statefile"
)

const (
	portFormat     = 1
	greetTimeout   = 500 * time.Millisecond
	redialPause    = 50 * time.Millisecond
	maxGreeting    = 4 << 10
	maxConnections = 256

	// maxStall is how long a write to the disk may take before the master falls silent.
	// Raft's heartbeats need no disk, so they would keep a leader that can do nothing.
	maxStall = time.Second
)

var (
	errReplaced = errors.New("another master answers at that address")
	errStalled  = errors.New("this master's disk hangs")
)

// greeting is what each side sends first. Raft's own messages follow if the caller has
// named the directory that answers.
type greeting struct {
	Format int           `json:"format"`
	To     raft.ServerID `json:"to,omitempty"`
	From   identity      `json:"from"`
}

// port is the [raft.StreamLayer].
type port struct {
	council  *Council
	listener net.Listener
	accepted chan net.Conn
	room     *semaphore.Weighted
	life     context.Context
	end      context.CancelFunc
}

func newPort(c *Council, listener net.Listener) *port {
	p := &port{council: c, listener: listener, accepted: make(chan net.Conn), room: semaphore.NewWeighted(maxConnections)}
	p.life, p.end = context.WithCancel(context.Background())
	return p
}

// serve greets callers until the port is closed.
func (p *port) serve() {
	var greeters sync.WaitGroup
	defer greeters.Wait()
	for p.room.Acquire(p.life, 1) == nil && p.life.Err() == nil {
		nc, err := p.listener.Accept()
		if err != nil {
			p.room.Release(1)
			host.Sleep(p.life, p.council.cfg.Host.Clock, redialPause, nil)
			continue
		}
		greeters.Go(func() {
			defer p.room.Release(1)
			if conn := p.own(nc); !p.admit(conn) {
				conn.Close()
			}
		})
	}
}

// admit answers a greeting, and reports whether Raft has taken the connection.
func (p *port) admit(conn net.Conn) bool {
	self := p.council.identity()
	theirs, err := receive(conn)
	if err != nil || send(conn, greeting{From: self}) != nil || theirs.To != self.id() || theirs.From.Council != self.Council {
		return false
	}
	select {
	case p.accepted <- conn:
		return true
	case <-p.life.Done():
		return false
	}
}

// send leaves the connection without a deadline.
func send(conn net.Conn, g greeting) error {
	g.Format = portFormat
	data, err := json.Marshal(g)
	if err = errors.Join(err, conn.SetDeadline(time.Now().Add(greetTimeout))); err == nil {
		_, err = conn.Write(data)
	}
	return errors.Join(err, conn.SetDeadline(time.Time{}))
}

// receive can read no more than the greeting, since its sender waits for an answer.
func receive(conn net.Conn) (g greeting, err error) {
	if err = conn.SetDeadline(time.Now().Add(greetTimeout)); err == nil {
		err = json.NewDecoder(io.LimitReader(conn, maxGreeting)).Decode(&g)
	}
	if err == nil && g.Format != portFormat {
		err = statefile.NewerFormat("another master's greeting", g.Format, portFormat)
	}
	return g, errors.Join(err, conn.SetDeadline(time.Time{}))
}

func (p *port) call(name string, to raft.ServerID) (net.Conn, identity, error) {
	cfg := &p.council.cfg
	addr, listed := cfg.Peers[name]
	if !listed {
		return nil, identity{}, fmt.Errorf("%w: %s is not in --peers", errReplaced, name)
	}
	ctx, cancel := host.WithTimeout(p.life, cfg.Host.Clock, greetTimeout)
	defer cancel()
	nc, err := cfg.Host.Net.Dial(ctx, addr)
	if err != nil {
		return nil, identity{}, err
	}
	conn := p.own(nc)
	var theirs greeting
	if err = send(conn, greeting{To: to, From: p.council.identity()}); err == nil {
		theirs, err = receive(conn)
	}
	if err == nil && (theirs.From.Name != name || to != "" && theirs.From.id() != to) {
		err = errReplaced
	}
	if err != nil {
		conn.Close()
		return nil, identity{}, err
	}
	return conn, theirs.From, nil
}

// ask returns who is at a master's address.
func (p *port) ask(name string) (identity, error) {
	conn, who, err := p.call(name, "")
	if err == nil {
		conn.Close()
	}
	return who, err
}

// Dial keeps trying for as long as this master leads. After failures Raft would back off
// for up to ten seconds, in which a standby that has returned could not help.
func (p *port) Dial(address raft.ServerAddress, _ time.Duration) (net.Conn, error) {
	for id := raft.ServerID(address); ; {
		conn, _, err := p.call(nameOf(id), id)
		if err == nil || errors.Is(err, errReplaced) || !p.council.leading() || !host.Sleep(p.life, p.council.cfg.Host.Clock, redialPause, nil) {
			return conn, err
		}
	}
}

func (p *port) Accept() (net.Conn, error) {
	select {
	case conn := <-p.accepted:
		return conn, nil
	case <-p.life.Done():
		return nil, net.ErrClosed
	}
}

// Close closes every connection too.
func (p *port) Close() error {
	p.end()
	p.listener.Close()
	return nil
}

func (p *port) Addr() net.Addr { return address(p.council.identity().id()) }

type address string

func (address) Network() string  { return "tandem" }
func (a address) String() string { return string(a) }

// connection is one that ends with the port, and is mute while the disk hangs.
type connection struct {
	net.Conn
	council *Council
	disown  func() bool
}

func (p *port) own(nc net.Conn) net.Conn {
	return &connection{nc, p.council, context.AfterFunc(p.life, func() { nc.Close() })}
}

func (c *connection) Write(data []byte) (int, error) {
	if s := c.council.store.Load(); s != nil && s.stalled() > maxStall {
		return 0, errStalled
	}
	return c.Conn.Write(data)
}

func (c *connection) Close() error {
	c.disown()
	return c.Conn.Close()
}
