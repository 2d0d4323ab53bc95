package kvserver

import (
	"context"
	"io"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/access"
	"github.com/tandemkv/tandem/kvmessage"
)

const maxMessage = 8 << 20

// port is a server on pipes, which buffer nothing. It echoes each key. The key "slow"
// waits for release, and "large" has a value of 1 MiB.
type port struct {
	t       *testing.T
	conns   chan net.Conn
	closed  chan struct{}
	release chan struct{}
	handled atomic.Int64
}

func (p *port) Addr() net.Addr { return nil }
func (p *port) Close() error   { close(p.closed); return nil }

func (p *port) Accept() (net.Conn, error) {
	select {
	case conn := <-p.conns:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

func (p *port) handle(ctx context.Context, req *kvmessage.KVMessage, room *Room) kvmessage.KVMessage {
	p.handled.Add(1)
	reply := kvmessage.KVMessage{Type: kvmessage.Resp, Key: req.Key}
	switch string(req.Key) {
	case "slow":
		select {
		case <-p.release:
		case <-ctx.Done():
		}
	case "large":
		reply.Value = []byte(strings.Repeat("v", 1<<20))
	}
	return room.Fit(reply)
}

// withPort also checks that the server leaves no goroutine behind, as the bubble does.
func withPort(t *testing.T, test func(*testing.T, *port)) { withGate(t, nil, test) }

func withGate(t *testing.T, gate *access.Gate, test func(*testing.T, *port)) {
	synctest.Test(t, func(t *testing.T) {
		p := &port{t: t, conns: make(chan net.Conn), closed: make(chan struct{}), release: make(chan struct{})}
		go Serve(t.Context(), p, Config{Handle: p.handle, Gate: gate, MaxMessage: maxMessage})
		test(t, p)
	})
}

// served returns how many requests were handled by the time that all is still.
func (p *port) served() int {
	synctest.Wait()
	return int(p.handled.Load())
}

type client struct {
	net.Conn
	t      *testing.T
	reader *kvmessage.Reader
}

func (p *port) dial() *client {
	near, far := net.Pipe()
	p.conns <- far
	return &client{near, p.t, kvmessage.NewReader(near, maxMessage)}
}

// send writes as much of text as the server will take, now or later.
func (c *client) send(text string) {
	go func() { _, _ = io.WriteString(c, text) }()
	synctest.Wait()
}

func (c *client) receive() (m kvmessage.KVMessage) {
	c.t.Helper()
	require.NoError(c.t, c.reader.Read(&m))
	return m
}

func (c *client) requireServed() {
	c.t.Helper()
	c.send(get("", "probe"))
	require.Equal(c.t, "probe", string(c.receive().Key))
}

func (c *client) requireClosed() {
	c.t.Helper()
	require.ErrorIs(c.t, c.reader.Read(new(kvmessage.KVMessage)), io.EOF)
}

func get(id, key string) string {
	return string((&kvmessage.KVMessage{Type: kvmessage.GetReq, ID: id, Key: []byte(key)}).Append(nil))
}

func put(id, key string, size int) string {
	return `<KVMessage type="putreq" id="` + id + `"><Key>` + key + `</Key><Value>` + strings.Repeat("v", size) + `</Value></KVMessage>`
}

func TestRequestsWithoutAnIDTakeEffectInOrder(t *testing.T) {
	withPort(t, func(t *testing.T, p *port) {
		c := p.dial()
		c.send(get("", "slow") + get("", "quick"))
		require.Equal(t, 1, p.served())
		close(p.release)
		require.Equal(t, "slow", string(c.receive().Key))
		require.Equal(t, "quick", string(c.receive().Key))
	})
}

func TestRequestWithAnIDMayBeOvertaken(t *testing.T) {
	withPort(t, func(t *testing.T, p *port) {
		c := p.dial()
		c.send(get("1", "slow") + get("2", "quick"))
		require.Equal(t, "2", c.receive().ID)
		close(p.release)
		require.Equal(t, "1", c.receive().ID)
	})
}

func TestBadRequestIsRefusedAndTheNextIsServed(t *testing.T) {
	for want, text := range map[string]string{
		kvmessage.FormatIncorrect: `<KVMessage type="getreq"></KVMessage>`,
		kvmessage.OversizedValue:  put("1", "k", maxMessage),
	} {
		withPort(t, func(t *testing.T, p *port) {
			c := p.dial()
			c.send(text)
			require.Equal(t, want, c.receive().Message)
			require.Zero(t, p.served())
			c.requireServed()
		})
	}
}

func TestUnparseableInputEndsTheConnectionAfterTheEarlierReplies(t *testing.T) {
	withPort(t, func(t *testing.T, p *port) {
		c := p.dial()
		c.send(get("1", "slow") + "<KVMessage></Other>")
		close(p.release)
		require.Equal(t, "1", c.receive().ID)
		require.Equal(t, kvmessage.Unparseable, c.receive().Message)
		c.requireClosed()
	})
}

func TestHalfSentRequestTimesOutButAnIdleConnectionDoesNot(t *testing.T) {
	withPort(t, func(t *testing.T, p *port) {
		idle, stalled := p.dial(), p.dial()
		idle.requireServed()
		stalled.send("<KVMessage ")
		go func() { // a trickle buys no time
			for err := error(nil); err == nil; <-time.After(maxHalfSent / 4) {
				_, err = io.WriteString(stalled, " ")
			}
		}()
		require.NoError(t, stalled.SetReadDeadline(time.Now().Add(2*maxHalfSent)))
		require.Contains(t, stalled.receive().Message, "half-sent")
		stalled.requireClosed()
		<-time.After(10 * maxHalfSent)
		idle.requireServed()
	})
}

func TestRequestsInFlightAreBoundedInNumberAndInBytes(t *testing.T) {
	for size, most := range map[int]int{0: window / leastShare, window/4 - 100: 4} {
		withPort(t, func(t *testing.T, p *port) {
			c := p.dial()
			c.send(strings.Repeat(put("1", "slow", size), most+1))
			require.Equal(t, most, p.served())
			p.dial().requireServed()

			close(p.release)
			for range most + 1 {
				require.Empty(t, c.receive().Code)
			}
		})
	}
}

func TestPeerThatDoesNotReadIsServedNoFurtherAndThenDropped(t *testing.T) {
	withPort(t, func(t *testing.T, p *port) {
		deaf := p.dial()
		deaf.send(strings.Repeat(get("", "large"), 10))
		require.Equal(t, 1, p.served())
		p.dial().requireServed()
		<-time.After(2 * maxStall)
		deaf.requireClosed()
	})
}

func TestLargeRepliesBeyondTheWindowAreAllDelivered(t *testing.T) {
	withPort(t, func(t *testing.T, p *port) {
		c := p.dial()
		var requests string
		const n = window>>20 + 4
		for i := range n {
			requests += get(strconv.Itoa(i), "large")
		}
		c.send(requests)
		sizes := map[string]int{}
		for range n {
			m := c.receive()
			sizes[m.ID] = len(m.Value)
		}
		for i := range n {
			require.Equal(t, 1<<20, sizes[strconv.Itoa(i)])
		}
	})
}

func TestFewLargeValuesAreFetchedForAPeerThatDoesNotRead(t *testing.T) {
	withPort(t, func(t *testing.T, p *port) {
		p.dial().send(strings.Repeat(get("1", "large"), 512))
		require.LessOrEqual(t, p.served(), window/firstForecast)
	})
}
