// Package tlsconn makes a TLS connection behave as the rest of Tandem expects of a TCP one.
package tlsconn

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"time"
)

const (
	handshakeTimeout = 10 * time.Second

	// goodbye is how long closing waits for a peer that has stopped reading.
	goodbye = 50 * time.Millisecond

	// linger is how long a refused peer may go on sending. Closing with input unread
	// would reset the connection, and take the refusal with it.
	linger = 2 * time.Second
)

// ErrHandshake marks a server that has answered, but not as it must.
var ErrHandshake = errors.New("TLS handshake failed")

// Conn is a TLS connection.
type Conn struct {
	net.Conn  // the same as secured, whose other methods would let net/http go around this type
	secured   *tls.Conn
	source    *source
	handshake func() error
}

// Client completes a handshake on raw, or closes it.
func Client(ctx context.Context, raw net.Conn, config *tls.Config) (*Conn, error) {
	in := &source{Conn: raw}
	secured := tls.Client(in, config)
	if err := shake(ctx, secured); err != nil {
		raw.Close()
		return nil, explain(err)
	}
	return &Conn{Conn: secured, secured: secured, source: in, handshake: func() error { return nil }}, nil
}

// Server returns at once: the handshake is left to the first use, and so to the
// connection's own goroutine. A peer that speaks plain text is sent refusal, in plain text.
func Server(raw net.Conn, config *tls.Config, refusal []byte) *Conn {
	in := &source{Conn: raw}
	secured := tls.Server(in, config)
	return &Conn{Conn: secured, secured: secured, source: in, handshake: sync.OnceValue(func() error {
		err := shake(context.Background(), secured)
		if err == nil {
			return nil
		}
		if raw.SetDeadline(time.Now().Add(linger)) == nil {
			if isPlain(err) {
				_, _ = raw.Write(refusal) // a peer that is gone cannot be told
			}
			_ = closeWrite(raw)
			_, _ = io.Copy(io.Discard, raw) // however it ends, the connection is closed next
		}
		return err
	})}
}

func shake(ctx context.Context, secured *tls.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	return secured.HandshakeContext(ctx)
}

func isPlain(err error) bool {
	header, ok := errors.AsType[tls.RecordHeaderError](err)
	return ok && header.Conn != nil
}

func explain(err error) error {
	if isPlain(err) {
		return fmt.Errorf("%w: the server speaks plain text, as it does without --secure", ErrHandshake)
	}
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return fmt.Errorf("%w: the server's certificate is of another authority than the ca.pem given here", ErrHandshake)
	}
	if wrong, ok := errors.AsType[x509.HostnameError](err); ok {
		return fmt.Errorf("%w: the server's certificate is not for %s: use a host that was given to secure-init", ErrHandshake, wrong.Host)
	}
	return fmt.Errorf("TLS handshake: %w", err)
}

// Certified reports whether the peer has shown a certificate that was verified.
func (c *Conn) Certified() bool {
	return c.handshake() == nil && len(c.secured.ConnectionState().VerifiedChains) > 0
}

// Read returns all that has arrived and fits, as TCP would. TLS returns one record at a
// time, and a slave syncs its log once for each read.
func (c *Conn) Read(p []byte) (int, error) {
	if err := c.handshake(); err != nil {
		return 0, err
	}
	c.source.expect(len(p))
	n, err := c.secured.Read(p)
	if err != nil {
		return n, err
	}
	c.source.polling = true
	for more := 0; n < len(p) && err == nil; n += more {
		more, err = c.secured.Read(p[n:]) // a lasting error comes again at the next call
	}
	c.source.polling = false
	return n, nil
}

// largeRead is the size from which a reader is taken to want batches.
const largeRead = 128 << 10

// source is the connection under TLS. Only the goroutine that reads uses its fields.
type source struct {
	net.Conn
	polling bool          // nothing is to be waited for
	ahead   *bufio.Reader // nil until there has been a large read
}

func (s *source) expect(size int) {
	if s.ahead == nil && size >= largeRead {
		s.ahead = bufio.NewReaderSize(s.Conn, largeRead)
	}
}

func (s *source) Read(p []byte) (int, error) {
	switch {
	case s.polling && (s.ahead == nil || s.ahead.Buffered() == 0):
		return 0, os.ErrDeadlineExceeded // which TLS survives
	case s.ahead != nil:
		return s.ahead.Read(p)
	}
	return s.Conn.Read(p)
}

// Write counts all of p as written if it fails. Callers take the rest for unsent, and may
// send it again, while TLS leaves a record that it could not finish out of its count.
func (c *Conn) Write(p []byte) (int, error) {
	if err := c.handshake(); err != nil {
		return 0, err
	}
	_, err := c.secured.Write(p)
	return len(p), err
}

// CloseWrite ends the output, and leaves the input open.
func (c *Conn) CloseWrite() error {
	if err := c.handshake(); err != nil {
		return err
	}
	return errors.Join(c.secured.CloseWrite(), closeWrite(c.source.Conn))
}

func closeWrite(raw net.Conn) error {
	if half, ok := raw.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}

// Close is prompt. By itself, TLS would wait for seconds to announce it.
func (c *Conn) Close() error {
	defer time.AfterFunc(goodbye, func() { c.secured.NetConn().Close() }).Stop()
	return c.secured.Close()
}
