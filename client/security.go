package client

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/tandemkv/tandem/internal/pipeline"
	"github.com/tandemkv/tandem/internal/tlsconn"
	"github.com/tandemkv/tandem/kvmessage"
)

// WithCA has the client speak TLS, and trust only the authorities in a PEM file, such as
// the ca.pem of `tandem secure-init`. A server's certificate must name the host in its address.
func WithCA(path string) Option {
	return func(s *settings) {
		s.tls = &tls.Config{RootCAs: x509.NewCertPool()}
		if pem, err := os.ReadFile(path); err != nil {
			s.err = fmt.Errorf("cannot read the authority's certificate: %w", err)
		} else if !s.tls.RootCAs.AppendCertsFromPEM(pem) {
			s.err = fmt.Errorf("%s holds no certificate: give the cluster's ca.pem", path)
		}
	}
}

// WithTLS is [WithCA] for a caller who has a configuration. TLS runs over the connections
// of [WithDialer], if that is given too.
func WithTLS(config *tls.Config) Option {
	return func(s *settings) { s.tls = config }
}

// WithToken has each connection present a token. It needs [WithCA] or [WithTLS].
func WithToken(token string) Option {
	return func(s *settings) { s.token = token }
}

// secure puts TLS around the dialer, if the options have asked for it.
func (s *settings) secure() error {
	if s.tls == nil {
		if s.token != "" {
			return errors.New("a token is sent only over TLS: give WithCA or WithTLS too")
		}
		return nil
	}
	dial, shared := s.dial, s.tls.Clone()
	shared.DynamicRecordSizingDisabled = true // requests are already batched
	s.dial = func(ctx context.Context, addr string) (net.Conn, error) {
		raw, err := dial(ctx, addr)
		if err != nil {
			return nil, err
		}
		config := shared.Clone()
		if config.ServerName == "" {
			config.ServerName, _, _ = net.SplitHostPort(addr) // New has checked it
		}
		conn, err := tlsconn.Client(ctx, raw, config)
		if err != nil {
			return nil, err
		}
		return conn, nil
	}
	return nil
}

// authenticate presents a token, if there is one, before the connection carries anything else.
func authenticate(ctx context.Context, conn *pipeline.Conn, token string) error {
	if token == "" {
		return nil
	}
	reply, err := conn.Call(ctx, &kvmessage.KVMessage{Type: kvmessage.Auth, Message: token})
	if err != nil {
		return err
	}
	return read.judge(&reply)
}
