package tlsconn_test

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/pipeline"
	"github.com/tandemkv/tandem/internal/secure"
	"github.com/tandemkv/tandem/internal/tlsconn"
	"github.com/tandemkv/tandem/kvmessage"
)

// failing, once broken, delivers what is written and reports an error all the same.
type failing struct {
	net.Conn
	broken atomic.Bool
}

func (f *failing) Write(p []byte) (int, error) {
	n, err := f.Conn.Write(p)
	if f.broken.Load() {
		return n, syscall.ECONNRESET
	}
	return n, err
}

func newCertificate(t *testing.T) tls.Certificate {
	dir := filepath.Join(t.TempDir(), "secure")
	require.NoError(t, secure.Init(dir, nil))
	certificate, err := tls.LoadX509KeyPair(filepath.Join(dir, secure.CertFile), filepath.Join(dir, secure.KeyFile))
	require.NoError(t, err)
	return certificate
}

// corked keeps what is written, once it is told to.
type corked struct {
	net.Conn
	kept *bytes.Buffer
}

func (c *corked) Write(p []byte) (int, error) {
	if c.kept != nil {
		return c.kept.Write(p)
	}
	return c.Conn.Write(p)
}

func TestALargeReadTakesEveryWholeRecordThatHasArrived(t *testing.T) {
	near, far := net.Pipe()
	defer far.Close()
	go func() {
		defer near.Close()
		raw := &corked{Conn: near}
		client, err := tlsconn.Client(t.Context(), raw, &tls.Config{InsecureSkipVerify: true})
		assert.NoError(t, err)
		raw.kept = new(bytes.Buffer)
		for _, record := range []string{"one", "two", "three"} {
			fmt.Fprint(client, record)
		}
		_, _ = near.Write(raw.kept.Next(raw.kept.Len() - 1))
		_, _ = near.Write(raw.kept.Bytes())
	}()
	server := tlsconn.Server(far, &tls.Config{Certificates: []tls.Certificate{newCertificate(t)}, SessionTicketsDisabled: true}, nil)
	p := make([]byte, 256<<10)
	for _, want := range []string{"onetwo", "three"} {
		n, err := server.Read(p)
		require.NoError(t, err)
		require.Equal(t, want, string(p[:n]))
	}
	_, err := server.Read(p)
	require.ErrorIs(t, err, io.EOF)
}

func TestARequestWhoseWriteFailsCountsAsSent(t *testing.T) {
	certificate := newCertificate(t)
	near, far := net.Pipe()
	received := make(chan kvmessage.KVMessage, 1)
	go func() {
		defer far.Close()
		server := tlsconn.Server(far, &tls.Config{Certificates: []tls.Certificate{certificate}, SessionTicketsDisabled: true}, nil)
		var req kvmessage.KVMessage
		assert.NoError(t, kvmessage.NewReader(server, 1<<10).Read(&req))
		received <- req
	}()
	raw := &failing{Conn: near}
	secured, err := tlsconn.Client(t.Context(), raw, &tls.Config{InsecureSkipVerify: true})
	require.NoError(t, err)
	raw.broken.Store(true)
	calls := pipeline.New(secured)
	defer calls.Close()

	_, err = calls.Call(t.Context(), &kvmessage.KVMessage{Type: kvmessage.DelReq, Key: []byte("k")})
	require.Error(t, err)
	require.Equal(t, "k", string((<-received).Key))
	require.NotErrorIs(t, err, pipeline.ErrNotSent)
}
