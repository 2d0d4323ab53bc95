package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"
)

// DefaultTimeout bounds a request unless [WithTimeout] says otherwise. It leaves
// the master time to reach its own deadline, and to say how a write ended.
const DefaultTimeout = 10 * time.Second

// Option changes a setting of [New].
type Option func(*settings)

// WithTimeout bounds each request, connecting and retrying included. A call's
// context can shorten that time, but not lengthen it.
func WithTimeout(timeout time.Duration) Option {
	return func(s *settings) { s.timeout = timeout }
}

// WithConnections has calls take turns on n connections, except that small requests which
// come together share one. The default is one.
func WithConnections(n int) Option {
	return func(s *settings) { s.connections = n }
}

// WithDialer has dial make the connections, in place of plain TCP. It must
// return when ctx ends.
func WithDialer(dial func(ctx context.Context, addr string) (net.Conn, error)) Option {
	return func(s *settings) { s.dial = dial }
}

type settings struct {
	timeout     time.Duration
	connections int
	tls         *tls.Config
	token       string
	err         error // of an option
	dial        func(ctx context.Context, addr string) (net.Conn, error)
}

func newSettings(options []Option) (settings, error) {
	s := settings{timeout: DefaultTimeout, connections: 1, dial: dialTCP}
	for _, apply := range options {
		apply(&s)
	}
	switch {
	case s.err != nil:
		return s, s.err
	case s.timeout <= 0:
		return s, fmt.Errorf("the timeout must be positive, not %v", s.timeout)
	case s.connections < 1:
		return s, fmt.Errorf("there must be at least one connection, not %d", s.connections)
	case s.dial == nil:
		return s, errors.New("the dialer must not be nil")
	}
	err := s.secure()
	return s, err
}

func dialTCP(ctx context.Context, addr string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "tcp", addr)
}
