package simnet

import (
	"io"
	"net/netip"
	"slices"
	"syscall"
	"time"
)

// window is how many bytes a pipe holds before its writer waits.
const window = 64 << 10

// Connection is a pair of pipes.
type Connection struct {
	Pipes [2]*Pipe // the first leaves the machine that dialed

	network *Network
	ends    [2]*end
}

func (n *Network) connect(dialer attachment, from netip.AddrPort, listener attachment, to netip.AddrPort) *Connection {
	c := &Connection{network: n}
	a, b := dialer.Machine, listener.Machine
	c.Pipes[0] = &Pipe{From: a, To: b, Connection: c, route: n.route(a, b)}
	c.Pipes[1] = &Pipe{From: b, To: a, Connection: c, route: n.route(b, a)}
	c.ends[0] = &end{owner: dialer, local: from, remote: to, out: c.Pipes[0], in: c.Pipes[1]}
	c.ends[1] = &end{owner: listener, local: to, remote: from, out: c.Pipes[1], in: c.Pipes[0]}
	c.ends[0].peer, c.ends[1].peer = c.ends[1], c.ends[0]
	n.connections = append(n.connections, c)
	return c
}

func (c *Connection) wake() {
	c.Pipes[0].changed.raise()
	c.Pipes[1].changed.raise()
}

// Reset breaks the connection at both ends. Each loses the last of what was on its way.
func (c *Connection) Reset() {
	c.Pipes[0].Reset()
	c.Pipes[1].Reset()
}

// Pipe is one direction of a connection.
type Pipe struct {
	From, To   *Machine
	Connection *Connection

	route   *route
	queue   []*packet
	size    int   // of the data in queue
	ended   bool  // nothing more may enter
	failure error // what the reader has met at the end
	changed signal
}

// packet is some data, the end of the stream, or a barrier that has neither.
type packet struct {
	due  time.Time
	data []byte
	end  error
	held bool
}

// Hold keeps back all that enters the pipe from now on, its end included. Releasing
// delivers it, even if the writer is long gone.
func (p *Pipe) Hold() (release func()) {
	n := p.Connection.network
	n.mu.Lock()
	defer n.mu.Unlock()
	barrier := &packet{held: true}
	p.queue = append(p.queue, barrier)
	return func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		barrier.held = false
		p.Connection.wake()
	}
}

// Reset breaks the connection for the pipe's reader alone, as a firewall may. The
// other end finds out when the reader closes.
func (p *Pipe) Reset() {
	n := p.Connection.network
	n.mu.Lock()
	defer n.mu.Unlock()
	p.loseTail()
	p.queue = append(p.queue, &packet{end: syscall.ECONNRESET})
	p.ended = true
	p.Connection.wake()
}

// loseTail drops a random part of what has not arrived, and all that is held.
func (p *Pipe) loseTail() {
	keep := p.Connection.network.rand.IntN(p.size + 1)
	for i, next := range p.queue {
		if next.held || next.end != nil || (keep < len(next.data) && next.due.After(time.Now())) {
			next.data, next.end, next.held = next.data[:min(keep, len(next.data))], nil, false
			p.queue = slices.Clip(p.queue[:i+1])
			break
		}
		keep = max(0, keep-len(next.data))
	}
	p.size = 0
	for _, next := range p.queue {
		p.size += len(next.data)
	}
}

func (p *Pipe) send(next *packet) {
	if p.ended {
		return
	}
	next.due = time.Now().Add(p.Connection.network.travelTime(p.route))
	p.queue = append(p.queue, next)
	p.size += len(next.data)
	p.ended = next.end != nil
	p.changed.raise()
}

// receive takes what has arrived. If there is nothing, it says when there will be,
// if that is known.
func (p *Pipe) receive(buf []byte) (n int, due time.Time) {
	for now := time.Now(); len(p.queue) > 0 && n < len(buf) && p.failure == nil; {
		next := p.queue[0]
		if next.held || p.route.cuts > 0 {
			break
		}
		if next.due.After(now) {
			due = next.due
			break
		}
		copied := copy(buf[n:], next.data)
		n, p.size = n+copied, p.size-copied
		if next.data = next.data[copied:]; len(next.data) == 0 {
			p.queue, p.failure = p.queue[1:], next.end
		}
	}
	if n > 0 {
		p.changed.raise()
	}
	return n, due
}

// clear reports whether a packet sent now would arrive.
func (p *Pipe) clear() bool {
	return p.route.cuts == 0 && !p.From.off && !slices.ContainsFunc(p.queue, func(next *packet) bool { return next.held })
}

func (p *Pipe) readError() error {
	if p.failure == io.EOF { //nolint:errorlint // readers compare it, so it is never wrapped
		return io.EOF
	}
	return opError("read", p.failure)
}
