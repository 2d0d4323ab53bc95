package httpdoor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
)

func untilStopped(ctx context.Context) error {
	<-ctx.Done()
	return kv.ErrOutcomeUnknown
}

func TestUnknownIsKeptApartFromFailed(t *testing.T) {
	for _, outcome := range []struct {
		err    error
		status int
		words  string
	}{
		{errors.New("no"), 503, `:"no"`},
		{fmt.Errorf("late: %w", kv.ErrOutcomeUnknown), 504, `:"outcome unknown`},
	} {
		p := inMemory(t, store{commit: func(context.Context) error { return outcome.err }})
		p.expect(p.send(request("PUT /v1/kv/k", "v")), outcome.status, outcome.words)
		p.expect(p.send(request("DELETE /v1/kv/k", "")), outcome.status, outcome.words)
		for method, params := range map[string]string{
			"write": `"k","v"`, "delete": `"k"`, "test_and_set": `"k","a","b"`, "req_list": `[{"delete":"k"},{"commit":"commit"}]`,
		} {
			p.expect(p.send(request("POST /jsonrpc", fmt.Sprintf(`{"method":%q,"params":[%s]}`, method, params))), 200, outcome.words)
		}
	}
}

func TestAWriteOutlivesItsConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		begun := make(chan context.Context, 1)
		p := inMemory(t, store{commit: func(ctx context.Context) error {
			begun <- ctx
			return untilStopped(ctx)
		}})
		p.send(request("PUT /v1/kv/k", "v")).Close()
		synctest.Wait()
		require.NoError(t, (<-begun).Err())
	})
}

func TestABodyCutShortIsNotWritten(t *testing.T) {
	p := onLoopback(t, store{})
	for _, framing := range []string{"Content-Length: 9\r\n\r\nhalf", "Transfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n"} {
		conn := p.send("PUT /v1/kv/k HTTP/1.1\r\nHost: localhost\r\n" + framing)
		require.NoError(t, conn.(*net.TCPConn).CloseWrite())
		p.expect(conn, 400, "cannot read the body")
	}
}

func TestARefusalReachesASenderThatWritesFirst(t *testing.T) {
	p, big := onLoopback(t, store{}), strings.Repeat("x", maxCall(kv.DefaultLimits)+1)
	p.expect(p.send(request("PUT /v1/kv/k", big)), 413, "Oversized value")
	p.expect(p.send(request("POST /jsonrpc", big)), 200, "the request is too large")
	p.expect(p.send(request("POST /nowhere", big)), 404, "no such route")
	chunked := fmt.Sprintf("PUT /v1/kv/k HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n", len(big), big)
	p.expect(p.send(chunked), 413, "Oversized value")
	p.expect(p.send("PUT /v1/kv/k HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: 99999999\r\n\r\n"), 413, "Oversized value")
}

func TestHalfSentRequestsAreEnded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := inMemory(t, store{})
		head, body := p.send("PUT /v1/kv/k HT"), p.send(strings.TrimSuffix(request("PUT /v1/kv/k", "value"), "ue"))
		_, err := io.ReadAll(head)
		require.NoError(t, err)
		p.expect(body, 408, "not complete")
	})
}

func TestUnreadRepliesAreBoundedAndThenDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := inMemory(t, store{value: make([]byte, 4<<20), commit: func(context.Context) error { return nil }})
		for range maxBuffered / (4 << 20) {
			p.send(request("GET /v1/kv/k", ""))
		}
		synctest.Wait()
		p.expect(p.send(request("GET /v1/kv/k", "")), 503, errBuffered.Error())
		p.expect(p.send(request("PUT /v1/kv/k", "small")), 204, "")
		time.Sleep(transferTimeout + time.Second)
		p.expect(p.send(request("GET /v1/kv/k", "")), 200, "")
	})
}

func TestConnectionsAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := inMemory(t, store{value: []byte("v")})
		for range maxConnections - 1 {
			p.send("GET ")
		}
		last, surplus := p.dial(), p.send(request("GET /v1/kv/k", ""))
		p.expect(surplus, 503, errConnections.Error())
		last.Close()
		synctest.Wait()
		p.expect(p.send(request("GET /v1/kv/k", "")), 200, "v")
	})
}

func TestRequestsAreBoundedAndAnsweredAtAStop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := inMemory(t, store{commit: untilStopped})
		var conn net.Conn
		for range maxRequests {
			conn = p.send(request("PUT /v1/kv/k", "v"))
		}
		synctest.Wait()
		p.expect(p.send(request("PUT /v1/kv/k", "v")), 503, errRequests.Error())
		p.expect(p.send(request("GET /healthz", "")), 200, "ok")
		go p.stop()
		p.expect(conn, 504, "outcome unknown")
		p.stop()
	})
}

func TestReadsOfManyKeysTakeTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		end := make(chan error, maxFetches+1)
		p := inMemory(t, store{commit: func(context.Context) error { return <-end }})
		list := request("POST /jsonrpc", `{"method":"req_list","params":[[{"read":"a"},{"read":"b"}]]}`)
		for range maxFetches {
			p.send(list)
		}
		synctest.Wait()
		p.expect(p.send(list), 200, errFetches.Error())
		patient := p.send(list)
		synctest.Wait()
		close(end)
		p.expect(patient, 200, "not_found")
	})
}

func TestTheGuardKeepsOtherPagesOut(t *testing.T) {
	loopback := newGuard(&net.TCPAddr{IP: net.IPv6loopback}, []string{"db1", ""})
	wildcard := newGuard(&net.TCPAddr{IP: net.IPv6unspecified}, nil)
	for _, c := range []struct {
		host, origin, site string
		foreign, cross     bool
	}{
		{host: "127.0.0.1:8000"}, {host: "[::1]:8000"}, {host: "LocalHost."}, {host: "db1:1"}, {host: ""},
		{host: "localhost:8000", origin: "http://localhost:8000", site: "same-origin"},
		{host: "localhost", site: "none"},
		{host: "evil.example:8000", origin: "http://evil.example:8000", site: "same-origin", foreign: true},
		{host: "127.0.0.1.evil.example", foreign: true},
		{host: ".:8000", foreign: true},
		{host: "localhost:8000", origin: "http://localhost:3000", cross: true},
		{host: "localhost", origin: "null", cross: true},
		{host: "localhost", site: "same-site", cross: true},
		{host: "localhost", site: "cross-site", cross: true},
	} {
		for _, method := range []string{http.MethodGet, http.MethodPost} {
			r := httptest.NewRequest(method, "/", nil)
			r.Host, r.Header = c.host, http.Header{"Origin": {c.origin}, "Sec-Fetch-Site": {c.site}}
			require.Equal(t, c.foreign || c.cross, loopback.check(r) != nil, "%s %+v", method, c)
			require.Equal(t, c.cross && method == http.MethodPost, wildcard.check(r) != nil, "%s %+v", method, c)
		}
	}
}
