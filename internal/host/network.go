package host

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"syscall"
	"time"
)

// Network makes stream connections between host:port addresses.
type Network interface {
	Listen(addr string) (net.Listener, error)
	Dial(ctx context.Context, addr string) (net.Conn, error)
}

type tcp struct{}

func (tcp) Listen(addr string) (net.Listener, error) {
	return new(net.ListenConfig).Listen(context.Background(), "tcp", addr)
}

func (tcp) Dial(ctx context.Context, addr string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "tcp", addr)
}

// Listen opens a port, or explains to the user who set flag why it cannot.
func Listen(network Network, addr, flag string) (net.Listener, error) {
	l, err := network.Listen(addr)
	_, malformed := errors.AsType[*net.AddrError](err)
	switch {
	case malformed:
		return nil, ConfigError{fmt.Errorf("%q is not an address: give %s a HOST:PORT of this machine", addr, flag)}
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("address %s is already in use: stop the program that has it, or choose another with %s", addr, flag)
	case err != nil:
		return nil, fmt.Errorf("cannot listen on %s (%w): give %s a HOST:PORT of this machine", addr, Cause(err), flag)
	}
	return l, nil
}

// Loopback reports whether a host:port is certain to reach this machine alone.
func Loopback(addr string) bool {
	name, _, _ := net.SplitHostPort(addr)
	return name == "localhost" || net.ParseIP(name).IsLoopback()
}

// CloseWrite ends a connection's output alone, and reports whether it could.
func CloseWrite(conn net.Conn) bool {
	half, ok := conn.(interface{ CloseWrite() error })
	return ok && half.CloseWrite() == nil
}

// HangUp ends the output, and discards input for up to linger, so that the peer can read all
// that it was sent. Closing with input unread would reset the connection, and take that with it.
func HangUp(conn net.Conn, linger time.Duration) {
	if CloseWrite(conn) && conn.SetReadDeadline(time.Now().Add(linger)) == nil {
		_, _ = io.Copy(io.Discard, conn) // however it ends, the connection is closed next
	}
}

// Cause strips from a network error the addresses that its reader already knows.
func Cause(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	return err
}
