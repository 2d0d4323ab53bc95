package simnet

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/simproc"
)

const firstFreePort = 32768

// Machine is an address on a network.
type Machine struct {
	IP netip.Addr

	network   *Network
	listeners map[uint16]*listener
	lastPort  uint16
	off       bool
}

// AddMachine returns a machine with an address of its own.
func (n *Network) AddMachine() *Machine {
	n.mu.Lock()
	defer n.mu.Unlock()
	m := &Machine{
		IP:        netip.AddrFrom4([4]byte{127, 0, 1, byte(len(n.machines) + 1)}),
		network:   n,
		listeners: map[uint16]*listener{},
		lastPort:  firstFreePort,
	}
	n.machines[m.IP] = m
	return m
}

// Addr returns the address of one of the machine's ports.
func (m *Machine) Addr(port uint16) string { return netip.AddrPortFrom(m.IP, port).String() }

func (m *Machine) freePort() uint16 {
	for {
		if m.lastPort = max(m.lastPort+1, firstFreePort); m.listeners[m.lastPort] == nil {
			return m.lastPort
		}
	}
}

// Attach turns the machine on, and returns the network as p uses it. Once p is
// killed, call [Machine.HangUp] or [Machine.PowerCut].
func (m *Machine) Attach(p *simproc.Process) host.Network {
	n := m.network
	n.mu.Lock()
	defer n.mu.Unlock()
	m.off = false
	n.changed.raise()
	for _, c := range n.connections {
		c.wake()
	}
	return attachment{m, p}
}

// HangUp closes the machine's ports and connections, as the kernel does for a process
// that has ended. What the process had written is still delivered.
func (m *Machine) HangUp() {
	m.network.mu.Lock()
	defer m.network.mu.Unlock()
	m.closeAll((*end).close)
}

// PowerCut makes the machine silent. The last of what it had written may be lost.
// Its peers notice nothing, until it is on again and resets what they send.
func (m *Machine) PowerCut() {
	m.network.mu.Lock()
	defer m.network.mu.Unlock()
	m.off = true
	m.closeAll((*end).vanish)
}

func (m *Machine) closeAll(how func(*end)) {
	for _, c := range slices.Clone(m.network.connections) {
		for _, e := range c.ends {
			if e.out.From == m && !e.closed {
				how(e)
			}
		}
	}
	for _, l := range m.listeners {
		l.close()
	}
}

// attachment is one process's use of a machine.
type attachment struct {
	*Machine
	process *simproc.Process
}

func opError(op string, err error) error {
	if err == nil {
		return nil
	}
	return &net.OpError{Op: op, Net: "tcp", Err: err}
}

// proceed is the process's Proceed for a caller that holds the network's lock.
func (a attachment) proceed() error {
	a.network.mu.Unlock()
	_ = a.process.Proceed()
	a.network.mu.Lock()
	return a.process.Err()
}

func (a attachment) Listen(addr string) (net.Listener, error) {
	at, err := netip.ParseAddrPort(addr)
	a.network.mu.Lock()
	defer a.network.mu.Unlock()
	switch {
	case err != nil:
	case a.process.Err() != nil:
		err = a.process.Err()
	case at.Addr() != a.IP && !at.Addr().IsUnspecified():
		err = syscall.EADDRNOTAVAIL
	case a.listeners[at.Port()] != nil:
		err = syscall.EADDRINUSE
	case at.Port() == 0:
		at = netip.AddrPortFrom(at.Addr(), a.freePort())
	}
	if err != nil {
		return nil, opError("listen", err)
	}
	l := &listener{owner: a, addr: at}
	a.listeners[at.Port()] = l
	return l, nil
}

func (a attachment) Dial(ctx context.Context, addr string) (net.Conn, error) {
	to, err := netip.ParseAddrPort(addr)
	if err != nil {
		return nil, opError("dial", err)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(a.process.Context(), cancel)()

	n := a.network
	n.mu.Lock()
	defer n.mu.Unlock()
	peer := n.machines[to.Addr()]
	if peer == nil {
		return nil, opError("dial", syscall.EHOSTUNREACH)
	}
	if err := a.handshake(ctx, peer); err != nil {
		return nil, opError("dial", err)
	}
	l := peer.listeners[to.Port()]
	if l == nil {
		return nil, opError("dial", syscall.ECONNREFUSED)
	}
	c := n.connect(a, netip.AddrPortFrom(a.IP, a.freePort()), l.owner, to)
	l.backlog = append(l.backlog, c.ends[1])
	l.changed.raise()
	return c.ends[0], nil
}

// handshake waits for a round trip to peer.
func (a attachment) handshake(ctx context.Context, peer *Machine) error {
	n := a.network
	there, back := n.route(a.Machine, peer), n.route(peer, a.Machine)
	done := time.Now().Add(n.travelTime(there) + n.travelTime(back))
	for {
		switch err := a.proceed(); {
		case err != nil:
			return err
		case ctx.Err() != nil:
			return ctx.Err()
		case time.Now().Before(done):
			n.await(&n.changed, ctx.Done(), done)
		case there.cuts > 0 || back.cuts > 0 || peer.off:
			n.await(&n.changed, ctx.Done())
		default:
			return nil
		}
	}
}

type listener struct {
	owner   attachment
	addr    netip.AddrPort
	backlog []*end
	closed  bool
	changed signal
}

func (l *listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.addr) }

func (l *listener) Accept() (net.Conn, error) {
	n := l.owner.network
	n.mu.Lock()
	defer n.mu.Unlock()
	for {
		if l.owner.proceed() != nil || l.closed {
			return nil, opError("accept", net.ErrClosed)
		}
		if len(l.backlog) > 0 {
			e := l.backlog[0]
			l.backlog = l.backlog[1:]
			return e, nil
		}
		n.await(&l.changed, l.owner.process.Context().Done())
	}
}

func (l *listener) Close() error {
	l.owner.network.mu.Lock()
	defer l.owner.network.mu.Unlock()
	if l.closed || l.owner.process.Err() != nil {
		return opError("close", net.ErrClosed)
	}
	l.close()
	return nil
}

func (l *listener) close() {
	for _, e := range l.backlog {
		if !e.closed {
			e.close()
		}
	}
	l.backlog, l.closed = nil, true
	delete(l.owner.listeners, l.addr.Port())
	l.changed.raise()
}
