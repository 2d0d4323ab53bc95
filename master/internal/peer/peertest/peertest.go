// Package peertest lets a test play a slave's port for reads.
package peertest

import (
	"context"
	"errors"
	"net"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/peer"
)

// Session returns one whose requests go to answer, one at a time, until the test ends.
func Session(t *testing.T, answer func(*kvmessage.KVMessage) kvmessage.KVMessage) *peer.Session {
	t.Helper()
	session, err := peer.Dial(t.Context(), host.Host{Net: network(answer)}.OrReal(), "slave:1")
	require.NoError(t, err)
	t.Cleanup(session.Close)
	return session
}

// network has one slave at every address.
type network func(*kvmessage.KVMessage) kvmessage.KVMessage

func (network) Listen(string) (net.Listener, error) { return nil, errors.ErrUnsupported }

func (answer network) Dial(context.Context, string) (net.Conn, error) {
	near, far := net.Pipe()
	go func() {
		var req kvmessage.KVMessage
		for reader := kvmessage.NewReader(far, link.MaxMessage); reader.Read(&req) == nil; {
			reply := link.WithBody(kvmessage.Resp, link.Identity{})
			if req.Type != link.Identify {
				reply = answer(&req)
			}
			reply.ID = req.ID
			_, _ = far.Write(reply.Append(nil)) // if it fails, so does the next read
		}
	}()
	return near, nil
}
