package kvserver

import (
	"net"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/semaphore"

	"github.com/tandemkv/tandem/kvmessage"
)

// withSmallPort serves with bounds that a test can reach: two connections, two requests
// in flight, and 1 MiB of large messages.
func withSmallPort(t *testing.T, test func(t *testing.T, p *port, dial func() *client)) {
	synctest.Test(t, func(t *testing.T) {
		p := &port{release: make(chan struct{})}
		s := &server{
			Config:      Config{Handle: p.handle, MaxMessage: maxMessage},
			connections: semaphore.NewWeighted(2),
			refusing:    semaphore.NewWeighted(1),
			requests:    semaphore.NewWeighted(2),
			buffered:    budget{semaphore.NewWeighted(1 << 20)},
			work:        make(chan *job),
		}
		t.Cleanup(func() {
			s.wait()
			require.True(t, s.connections.TryAcquire(2) && s.requests.TryAcquire(2) && s.buffered.Reserve(1<<20), "a share was never given back")
		})
		test(t, p, func() *client {
			near, far := net.Pipe()
			s.admit(t.Context(), far)
			return &client{near, t, kvmessage.NewReader(near, maxMessage)}
		})
	})
}

func TestConnectionBeyondThePortsBoundIsToldSo(t *testing.T) {
	withSmallPort(t, func(t *testing.T, _ *port, dial func() *client) {
		first, second, third, fourth := dial(), dial(), dial(), dial()
		fourth.requireClosed()
		require.Contains(t, third.receive().Message, "too many connections")
		third.requireClosed()
		second.requireServed()

		first.Close()
		synctest.Wait()
		dial().requireServed()
	})
}

func TestRequestBeyondThePortsBoundFailsUnhandled(t *testing.T) {
	withSmallPort(t, func(t *testing.T, p *port, dial func() *client) {
		dial().send(get("1", "slow") + get("2", "slow"))
		c := dial()
		c.send(get("3", "quick"))
		reply := c.receive()
		require.Equal(t, kvmessage.CodeFailed, reply.Code)
		require.Contains(t, reply.Message, "too many requests")
		require.Equal(t, 2, p.served())

		close(p.release)
		synctest.Wait()
		c.requireServed()
	})
}

func TestLargeMessagesBeyondThePortsBudgetFailWhileSmallOnesAreServed(t *testing.T) {
	withSmallPort(t, func(t *testing.T, _ *port, dial func() *client) {
		c := dial()
		for _, request := range []string{put("1", "k", 2<<20), get("2", "large")} {
			c.send(request)
			reply := c.receive()
			require.Equal(t, kvmessage.CodeFailed, reply.Code)
			require.Contains(t, reply.Message, "too many large messages")
			c.requireServed()
		}
		c.send(put("3", "k", 100<<10))
		require.Empty(t, c.receive().Code)
		c.send(put("4", "k", 100<<10)[:50<<10]) // what is half-read is given back too
	})
}

func TestAHandlerThatHasLackedRoomGetsNoneUntilItIsCalledAgain(t *testing.T) {
	room := Room{conn: &conn{replies: semaphore.NewWeighted(0)}}
	require.True(t, room.Reserve(small))
	require.False(t, room.Reserve(small+1))
	require.False(t, room.Reserve(small))
}
