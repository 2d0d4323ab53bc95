package httpdoor

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/master/internal/feed"
)

const gapEvent = `[{"op":"gap"}]`

// watched is a port with a real feed behind it.
func watched(t *testing.T) (port, *feed.Feed) {
	f := feed.New(1, host.Host{}.OrReal().Clock)
	return inMemory(t, store{value: []byte("v"), watch: func(ctx context.Context, prefix kv.Key, cursor kv.Stamp) (kv.Changes, error) {
		return f.Next(ctx, prefix, cursor), nil
	}}), f
}

func written(key string, value []byte) kv.Write {
	return kv.Write{Key: kv.Users + kv.Key(key), Record: kv.Record{Value: value, Version: 7}}
}

type eventSource struct {
	t     *testing.T
	conn  net.Conn
	lines *bufio.Reader
	id    string
}

func (p port) watch(prefix, lastID string) *eventSource {
	p.t.Helper()
	conn := p.send("GET /v1/watch?prefix=" + prefix + " HTTP/1.1\r\nHost: localhost\r\nLast-Event-ID: " + lastID + "\r\n\r\n")
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	require.NoError(p.t, err)
	require.Equal(p.t, http.StatusOK, resp.StatusCode)
	return &eventSource{t: p.t, conn: conn, lines: bufio.NewReader(resp.Body)}
}

// next returns the data up to the next empty line, which a heartbeat lacks.
func (s *eventSource) next() (data string) {
	s.t.Helper()
	for {
		line, err := s.lines.ReadString('\n')
		require.NoError(s.t, err)
		switch field, text, _ := strings.Cut(strings.TrimSuffix(line, "\n"), ": "); {
		case line == "\n":
			return data
		case field == "id":
			s.id = text
		case field == "data":
			data = text
		}
	}
}

func TestAnEventIsOneTransaction(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, f := watched(t)
		s := p.watch("a", "")
		require.Empty(t, s.next())
		expiring := written("a\n", []byte{})
		expiring.Expires = 1500
		f.Publish([]kv.Write{expiring, written("a\xff", []byte{0xfe}), written("ab", nil), written("b", nil)})
		require.JSONEq(t, `[{"op":"put","key":"a\n","value":"","version":"7","expires":"1970-01-01T00:00:01.5Z"},
			{"op":"put","key_base64":"Yf8=","value_base64":"/g==","version":"7"},{"op":"del","key":"ab","version":"7"}]`, s.next())
		f.Break()
		require.Equal(t, gapEvent, s.next())
	})
}

func TestABusyStreamIsSentInBatches(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, f := watched(t)
		s, began := p.watch("", ""), time.Now()
		s.next()
		for _, keys := range []string{"a", "bcd"} {
			for _, key := range keys {
				f.Publish([]kv.Write{written(string(key), nil)})
			}
			for range keys {
				s.next()
			}
		}
		require.Equal(t, pace, time.Since(began))
	})
}

func TestAStreamResumesAfterAnyEvent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, f := watched(t)
		s := p.watch("", "")
		s.next()
		keys := []string{"k1", "k2", "k3", "k4", "k5"}
		for _, key := range keys {
			f.Publish([]kv.Write{written(key, make([]byte, kv.MaxPageBytes/3))})
		}
		for _, key := range keys {
			s.conn.Close()
			s = p.watch("", s.id)
			require.Empty(t, s.next())
			require.True(t, strings.HasPrefix(s.next(), `[{"op":"put","key":"`+key), key)
		}
		require.Empty(t, s.next())
	})
}

func TestAStreamThatCannotResumeSaysGap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, f := watched(t)
		s := p.watch("a", "")
		s.next()
		require.Equal(t, gapEvent, p.watch("b", s.id).next())
		for _, id := range []string{"7", s.id + "x", s.id[:8] + "-0-0"} {
			require.Equal(t, gapEvent, p.watch("a", id).next(), id)
		}
		f.Break()
		late := p.watch("a", s.id)
		require.Empty(t, late.next())
		require.Equal(t, gapEvent, late.next())
	})
}

func TestHeartbeatsKeepAQuietStreamOpenAndItsPlaceFresh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, f := watched(t)
		s := p.watch("a", "")
		s.next()
		for range 2 * idleTimeout / heartbeat {
			before := s.id
			f.Publish([]kv.Write{written("b", nil)})
			require.Empty(t, s.next())
			require.NotEqual(t, before, s.id)
		}
	})
}

func TestAStreamEndsWhenItsFeedFails(t *testing.T) {
	p := inMemory(t, store{watch: func(_ context.Context, _ kv.Key, cursor kv.Stamp) (kv.Changes, error) {
		if cursor != 0 {
			return kv.Changes{}, errors.New("recovering")
		}
		return kv.Changes{Cursor: 1}, nil
	}})
	p.expect(p.send(request("GET /v1/watch", "")), 200, `the stream ends: "recovering"`)
}

func TestStreamsAreBoundedApartFromRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, _ := watched(t)
		var s *eventSource
		for range maxStreams {
			s = p.watch("", "")
		}
		p.expect(p.send(request("GET /v1/watch", "")), 503, errStreams.Error())
		p.expect(p.send(request("GET /v1/kv/k", "")), 200, "v")
		s.conn.Close()
		synctest.Wait()
		p.watch("", "")
	})
}

func TestUnreadEventsAreBoundedAndTheirStreamsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, f := watched(t)
		large := []kv.Write{written("a", make([]byte, 4<<20))}
		var stalled *eventSource
		for range maxStreamed / (large[0].Size() + textSize(large[0].Value)) {
			stalled = p.watch("a", "")
		}
		f.Publish(large)
		synctest.Wait()

		waiting, small := p.watch("b", ""), p.watch("c", "")
		waiting.next()
		small.next()
		began := time.Now()
		f.Publish([]kv.Write{written("b", large[0].Value), written("c", nil)})
		require.Contains(t, small.next(), `"key":"c"`)
		data := ""
		for data == "" {
			data = waiting.next()
		}
		require.True(t, strings.HasPrefix(data, `[{"op":"put","key":"b"`))
		require.GreaterOrEqual(t, time.Since(began), transferTimeout)
		_, err := io.Copy(io.Discard, stalled.lines)
		require.Error(t, err)
	})
}
