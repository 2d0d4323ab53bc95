package simnet

import (
	"bytes"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"time"
)

// end is one side of a connection, and a [net.Conn].
type end struct {
	owner         attachment
	peer          *end
	local, remote netip.AddrPort
	in, out       *Pipe

	readBy, writeBy time.Time
	shut            bool // for writing
	closed          bool
	vanished        bool      // closed by a power cut, without a word to the peer
	refusesFrom     time.Time // when word of the close can have reached the peer
}

// ready waits out a pause, and returns why the caller can do nothing, if it cannot.
func (e *end) ready(deadline *time.Time) error {
	switch {
	case e.owner.proceed() != nil || e.closed:
		return net.ErrClosed
	case !deadline.IsZero() && !time.Now().Before(*deadline):
		return os.ErrDeadlineExceeded
	}
	return nil
}

// refused reports whether the peer is gone, and its machine has had a way to say so.
func (e *end) refused() bool {
	return e.peer.closed && e.out.size > 0 && !time.Now().Before(e.peer.refusesFrom) && e.in.clear() && e.out.route.cuts == 0
}

func (e *end) Read(buf []byte) (int, error) {
	network := e.owner.network
	network.mu.Lock()
	defer network.mu.Unlock()
	for {
		if err := e.ready(&e.readBy); err != nil {
			return 0, opError("read", err)
		}
		n, due := e.in.receive(buf)
		switch {
		case n > 0 || len(buf) == 0:
			return n, nil
		case e.in.failure != nil:
			return 0, e.in.readError()
		case due.IsZero() && e.peer.vanished && e.refused():
			return 0, opError("read", syscall.ECONNRESET)
		}
		network.await(&e.in.changed, e.owner.process.Context().Done(), due, e.readBy)
	}
}

func (e *end) Write(data []byte) (written int, err error) {
	network := e.owner.network
	network.mu.Lock()
	defer network.mu.Unlock()
	if err := e.ready(&e.writeBy); err != nil {
		return 0, opError("write", err)
	}
	e.showTaps(data)
	for written < len(data) {
		if err := e.ready(&e.writeBy); err != nil {
			return written, opError("write", err)
		}
		if e.shut || e.refused() || e.in.failure == error(syscall.ECONNRESET) { //nolint:errorlint // never wrapped
			return written, opError("write", syscall.EPIPE)
		}
		n := min(len(data)-written, window-e.out.size)
		if n <= 0 {
			network.await(&e.out.changed, e.owner.process.Context().Done(), e.writeBy, e.refusalDue())
			continue
		}
		e.out.send(&packet{data: bytes.Clone(data[written:][:n])})
		written += n
		if e.peer.vanished {
			e.in.changed.raise()
		}
	}
	return written, nil
}

func (e *end) refusalDue() time.Time {
	if e.peer.refusesFrom.After(time.Now()) {
		return e.peer.refusesFrom
	}
	return time.Time{}
}

func (e *end) showTaps(data []byte) {
	network := e.owner.network
	taps := network.taps
	network.mu.Unlock()
	defer network.mu.Lock()
	for _, tap := range taps {
		(*tap)(e.out, data)
	}
}

// control runs a call that never waits. A killed process cannot make one: it is for
// its machine to say how its connections end.
func (e *end) control(op string, do func()) error {
	e.owner.network.mu.Lock()
	defer e.owner.network.mu.Unlock()
	if e.closed || e.owner.process.Err() != nil {
		return opError(op, net.ErrClosed)
	}
	do()
	e.out.Connection.wake()
	return nil
}

func (e *end) Close() error { return e.control("close", e.close) }

// CloseWrite is that of [net.TCPConn].
func (e *end) CloseWrite() error { return e.control("close", e.shutDown) }

func (e *end) shutDown() {
	e.shut = true
	e.out.send(&packet{end: io.EOF})
}

func (e *end) close() {
	e.shutDown()
	e.refusesFrom = time.Now().Add(e.owner.network.travelTime(e.out.route))
	e.release()
}

func (e *end) vanish() {
	// What is held is in the network already, and out of the machine's reach.
	if !slices.ContainsFunc(e.out.queue, func(next *packet) bool { return next.held }) && !e.out.ended {
		e.out.loseTail()
	}
	e.vanished = true
	e.release()
}

func (e *end) release() {
	c := e.out.Connection
	e.closed = true
	c.wake()
	if e.peer.closed {
		c.network.connections = slices.DeleteFunc(c.network.connections, func(other *Connection) bool { return other == c })
	}
}

func (e *end) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(e.local) }
func (e *end) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(e.remote) }

func (e *end) SetDeadline(t time.Time) error {
	return e.control("set", func() { e.readBy, e.writeBy = t, t })
}

func (e *end) SetReadDeadline(t time.Time) error {
	return e.control("set", func() { e.readBy = t })
}

func (e *end) SetWriteDeadline(t time.Time) error {
	return e.control("set", func() { e.writeBy = t })
}
