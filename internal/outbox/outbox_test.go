package outbox

import (
	"context"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/kvmessage"
)

// peer takes each write only when the test receives it.
type peer chan string

func (p peer) Write(b []byte) (int, error) {
	p <- string(b)
	return len(b), nil
}

func message(id string) *kvmessage.KVMessage {
	return &kvmessage.KVMessage{Type: kvmessage.Ack, ID: id}
}

func encoded(id string) string { return string(message(id).Append(nil)) }

func TestAllThatWaitsGoesInOneWriteInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := make(peer)
		o := New(p)
		size := int64(len(encoded("a")))
		require.Zero(t, o.Send(message("a")))
		synctest.Wait()
		require.Equal(t, size, o.Send(message("b")))
		o.QueueBytes([]byte(encoded("c")))
		require.Equal(t, 3*size, o.Send(message("d")))

		require.Equal(t, encoded("a"), <-p)
		require.Equal(t, encoded("b")+encoded("c")+encoded("d"), <-p)
		require.Equal(t, 4*size, o.Stop())
	})
}

func TestOnlyASmallWriteThatHasNotBegunGathersMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := make(peer)
		o := New(p)
		defer o.Stop()
		require.False(t, o.Gathering(), "nothing waits")
		o.Queue(message("a"))
		require.True(t, o.Gathering())
		o.QueueBytes(make([]byte, worthAWrite))
		require.False(t, o.Gathering(), "it is large enough")

		o.Flush()
		synctest.Wait()
		o.Queue(message("b"))
		require.False(t, o.Gathering(), "the peer may have stalled")
		<-p
		synctest.Wait()
		require.True(t, o.Gathering())
	})
}

func TestWaitHoldsUntilThePeerHasTakenEnough(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := make(peer)
		o := New(p)
		defer o.Stop()
		o.QueueBytes([]byte("12345"))
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		require.NoError(t, o.Wait(ctx, 6))
		require.ErrorIs(t, o.Wait(ctx, 5), context.DeadlineExceeded)

		go func() { <-p }()
		require.NoError(t, o.Wait(t.Context(), 1))
	})
}

// A client tells a request that never left from one that may have by this count.
func TestFailedWriteEndsTheOutboxAndCountsWhatLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		o := New(w)
		o.Send(message("a"))
		_, err := io.ReadFull(r, make([]byte, 3))
		require.NoError(t, err)
		r.Close()

		<-o.Failed()
		require.Greater(t, o.Send(message("b")), int64(3))
		require.ErrorIs(t, o.Wait(t.Context(), 1), ErrStopped)
		require.EqualValues(t, 3, o.Stop())
	})
}
