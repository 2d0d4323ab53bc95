package kvserver

import (
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/access"
	"github.com/tandemkv/tandem/kvmessage"
)

const goodToken, otherToken = "the-token-of-a-reader", "the-token-of-another"

func only(t *testing.T, token string) *access.Tokens {
	tokens, err := access.ParseTokens("reader " + token)
	require.NoError(t, err)
	return tokens
}

func (c *client) ask(req kvmessage.KVMessage) { c.send(string(req.Append(nil))) }

func (c *client) signIn(token string) kvmessage.KVMessage {
	c.ask(kvmessage.KVMessage{Type: kvmessage.Auth, ID: "1", Message: token})
	return c.receive()
}

type certified struct{ net.Conn }

func (certified) Certified() bool { return true }

func TestOnlyAStrangersConnectionIsClosedInTime(t *testing.T) {
	withGate(t, access.NewGate(only(t, goodToken)), func(t *testing.T, p *port) {
		began := time.Now()
		near, far := net.Pipe()
		p.conns <- certified{far}
		node := &client{near, t, kvmessage.NewReader(near, maxMessage)}
		silent, wrong, known := p.dial(), p.dial(), p.dial()
		time.Sleep(maxAnonymous - time.Second)
		require.Equal(t, kvmessage.CodeDenied, wrong.signIn(otherToken).Code)
		require.Empty(t, known.signIn(goodToken).Code)

		require.NoError(t, silent.SetReadDeadline(began.Add(time.Hour)))
		silent.requireClosed()
		wrong.requireClosed()
		require.Equal(t, maxAnonymous, time.Since(began))
		time.Sleep(time.Hour)
		known.requireServed()
		node.requireServed()
	})
}

func TestAWaitingWatchIsDeniedOnceItsTokenIsRevoked(t *testing.T) {
	gate := access.NewGate(only(t, goodToken))
	withGate(t, gate, func(t *testing.T, p *port) {
		c := p.dial()
		c.signIn(goodToken)
		c.ask(kvmessage.KVMessage{Type: kvmessage.WatchReq, ID: "2", Key: []byte("slow")})
		require.Equal(t, 1, p.served())
		gate.Replace(only(t, otherToken))
		close(p.release)
		reply := c.receive()
		require.Equal(t, kvmessage.CodeDenied, reply.Code)
		require.Equal(t, "2", reply.ID)
		require.Empty(t, reply.Key)
	})
}
