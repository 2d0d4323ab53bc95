package pipeline

import (
	"context"
	"errors"
	"io"
	"net"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/kvmessage"
)

// peer is the server's end of a connection, played by the test.
type peer struct {
	net.Conn
	t      *testing.T
	reader *kvmessage.Reader
}

// connected runs test on a virtual clock, which also proves that no goroutine
// outlives Close.
func connected(t *testing.T, test func(t *testing.T, c *Conn, server *peer)) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		defer far.Close()
		c := New(near)
		defer c.Close()
		test(t, c, &peer{Conn: far, t: t, reader: kvmessage.NewReader(far, maxReply)})
	})
}

func (p *peer) receive() (req kvmessage.KVMessage) {
	require.NoError(p.t, p.reader.Read(&req))
	return req
}

func (p *peer) send(m kvmessage.KVMessage) {
	_, err := p.Write(m.Append(nil))
	require.NoError(p.t, err)
}

func (p *peer) echo(req kvmessage.KVMessage) {
	p.send(kvmessage.KVMessage{Type: kvmessage.Resp, ID: req.ID, Key: req.Key, Value: req.Key})
}

func get(key string) *kvmessage.KVMessage {
	return &kvmessage.KVMessage{Type: kvmessage.GetReq, Key: []byte(key)}
}

func largePut() *kvmessage.KVMessage {
	return &kvmessage.KVMessage{Type: kvmessage.PutReq, Key: []byte("k"), Value: make([]byte, maxUnsent)}
}

// start makes a call in the background, and returns once it is waiting.
func start(ctx context.Context, c *Conn, deadline time.Time, req *kvmessage.KVMessage) <-chan error {
	result := make(chan error, 1)
	go func() {
		_, err := c.CallBy(ctx, deadline, req)
		result <- err
	}()
	synctest.Wait()
	return result
}

var never time.Time

func TestRepliesFindTheirCallersInAnyOrder(t *testing.T) {
	connected(t, func(t *testing.T, c *Conn, server *peer) {
		requests := make([]kvmessage.KVMessage, 100)
		replies := make([]kvmessage.KVMessage, len(requests))
		var callers sync.WaitGroup
		for i := range replies {
			callers.Go(func() {
				var err error
				replies[i], err = c.Call(t.Context(), get(strconv.Itoa(i)))
				assert.NoError(t, err)
			})
		}
		for i := range requests {
			requests[len(requests)-1-i] = server.receive()
		}
		for _, req := range requests {
			server.echo(req)
		}
		callers.Wait()
		for i, reply := range replies {
			assert.Equal(t, strconv.Itoa(i), string(reply.Value))
		}
		assert.EqualValues(t, len(replies), c.Replies())
	})
}

func TestEachCallExpiresAtItsOwnDeadline(t *testing.T) {
	connected(t, func(t *testing.T, c *Conn, _ *peer) {
		began := time.Now()
		endless := start(t.Context(), c, never, get("k"))
		results := make(map[time.Duration]<-chan error)
		for _, d := range []time.Duration{3, 1, 2} {
			results[d] = start(t.Context(), c, began.Add(d*time.Second), get("k"))
		}
		for _, d := range []time.Duration{1, 2, 3} {
			err := <-results[d]
			assert.ErrorIs(t, err, context.DeadlineExceeded)
			assert.NotErrorIs(t, err, ErrNotSent)
			assert.Equal(t, d*time.Second, time.Since(began))
		}
		assert.Empty(t, endless)
		assert.NoError(t, c.Err())
	})
}

func TestALateReplyReachesNoOtherCall(t *testing.T) {
	connected(t, func(t *testing.T, c *Conn, server *peer) {
		ctx, cancel := context.WithCancel(t.Context())
		abandoned := start(ctx, c, never, get("old"))
		old := server.receive()
		cancel()
		err := <-abandoned
		require.ErrorIs(t, err, context.Canceled)
		require.NotErrorIs(t, err, ErrNotSent)

		next := start(t.Context(), c, never, get("new"))
		req := server.receive()
		server.echo(old)
		synctest.Wait()
		assert.Empty(t, next)
		server.echo(req)
		assert.NoError(t, <-next)
	})
}

func TestACallUnderAnEndedContextIsNotSent(t *testing.T) {
	connected(t, func(t *testing.T, c *Conn, _ *peer) {
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		_, err := c.Call(ctx, get("k"))
		assert.ErrorIs(t, err, ErrNotSent)
		assert.ErrorIs(t, err, context.Canceled)
	})
}

func TestOneByteSentIsEnoughToMakeARequestSent(t *testing.T) {
	connected(t, func(t *testing.T, c *Conn, server *peer) {
		first := start(t.Context(), c, never, get("first"))
		second := start(t.Context(), c, never, get("second"))
		_, err := io.ReadFull(server, make([]byte, 1))
		require.NoError(t, err)
		server.Close()

		err = <-first
		assert.ErrorIs(t, err, errHungUp)
		assert.NotErrorIs(t, err, ErrNotSent)
		assert.ErrorIs(t, <-second, ErrNotSent)
		<-c.Done()
		_, err = c.Call(t.Context(), get("third"))
		assert.ErrorIs(t, err, ErrNotSent)
	})
}

func TestCallersWaitWhileTheServerDoesNotRead(t *testing.T) {
	connected(t, func(t *testing.T, c *Conn, server *peer) {
		start(t.Context(), c, never, largePut())
		_, err := c.CallBy(t.Context(), time.Now().Add(time.Second), get("refused"))
		assert.ErrorIs(t, err, ErrNotSent)
		assert.ErrorIs(t, err, context.DeadlineExceeded)

		patient := start(t.Context(), c, never, get("patient"))
		server.receive()
		req := server.receive()
		assert.Equal(t, "patient", string(req.Key))
		server.echo(req)
		assert.NoError(t, <-patient)
	})
}

func TestCloseEndsPendingAndWaitingCalls(t *testing.T) {
	connected(t, func(t *testing.T, c *Conn, _ *peer) {
		pending := start(t.Context(), c, never, largePut())
		waiting := start(t.Context(), c, never, get("k"))
		c.Close()
		assert.ErrorIs(t, <-pending, ErrClosed)
		assert.ErrorIs(t, <-waiting, ErrNotSent)
	})
}

func TestDrainEndsTheConnectionAfterTheLastReply(t *testing.T) {
	connected(t, func(t *testing.T, c *Conn, server *peer) {
		pending := start(t.Context(), c, never, get("k"))
		c.Drain()
		_, err := c.Call(t.Context(), get("late"))
		assert.ErrorIs(t, err, ErrNotSent)
		assert.NoError(t, c.Err())

		server.echo(server.receive())
		assert.NoError(t, <-pending)
		<-c.Done()
	})
}

func TestOnlyBeingTurnedAwayProvesThatNothingWasRead(t *testing.T) {
	for text, wantNotSent := range map[string]bool{turnedAway: true, kvmessage.Unparseable: false} {
		connected(t, func(t *testing.T, c *Conn, server *peer) {
			result := start(t.Context(), c, never, get("k"))
			server.receive()
			server.send(kvmessage.Failure("", text))
			err := <-result
			assert.ErrorContains(t, err, text)
			assert.Equal(t, wantNotSent, errors.Is(err, ErrNotSent), text)
		})
	}
}

func TestGarbageEndsTheConnection(t *testing.T) {
	connected(t, func(t *testing.T, c *Conn, server *peer) {
		result := start(t.Context(), c, never, get("k"))
		server.receive()
		_, _ = io.WriteString(server, "HTTP/1.1 400 Bad Request\r\n\r\n") // the client may hang up first
		err := <-result
		assert.Error(t, err)
		assert.NotErrorIs(t, err, ErrNotSent)
		<-c.Done()
	})
}

// deaf is a connection on which writes fail while reads still work.
type deaf struct{ net.Conn }

func (deaf) Write([]byte) (int, error) { return 0, io.ErrClosedPipe }

func TestAFailedWriteEndsTheConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		defer far.Close()
		c := New(deaf{near})
		defer c.Close()
		_, err := c.Call(t.Context(), get("k"))
		assert.ErrorIs(t, err, ErrNotSent)
		<-c.Done()
	})
}

func TestAFailedCallLeavesNoEarlierReplyInPlace(t *testing.T) {
	connected(t, func(t *testing.T, c *Conn, _ *peer) {
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		reply := kvmessage.KVMessage{Type: kvmessage.Resp}
		require.Error(t, c.CallInto(ctx, time.Time{}, get("k"), &reply))
		assert.Zero(t, reply)
	})
}
