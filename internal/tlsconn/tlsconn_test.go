package tlsconn_test

import (
	"crypto/tls"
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

func TestARequestWhoseWriteFailsCountsAsSent(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "secure")
	require.NoError(t, secure.Init(dir, nil))
	certificate, err := tls.LoadX509KeyPair(filepath.Join(dir, secure.CertFile), filepath.Join(dir, secure.KeyFile))
	require.NoError(t, err)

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
