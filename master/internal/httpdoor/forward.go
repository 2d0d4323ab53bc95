package httpdoor

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/master/internal/door"
)

const (
	dialTimeout = time.Second

	// forwardTimeout is how long the leader may take to begin its reply, past its own deadline.
	forwardTimeout = 5 * time.Second

	// A leader that cannot be reached is tried again for as long as an election takes.
	redialFor   = 2 * time.Second
	redialPause = 20 * time.Millisecond
)

// forwardedHeaders leaves out those that only the guard reads, which has had its say.
var forwardedHeaders = []string{"Authorization", "Content-Type", "If-Match", "If-None-Match", "Last-Event-ID"}

var errUnreached = errors.New("cannot reach the leading master")

func newTransport(dial func(context.Context, string) (net.Conn, error)) *http.Transport {
	return &http.Transport{
		MaxIdleConnsPerHost: 64, IdleConnTimeout: idleTimeout / 2, DisableCompression: true,
		DialContext: func(ctx context.Context, _, addr string) (net.Conn, error) {
			ctx, cancel := context.WithTimeout(ctx, dialTimeout)
			defer cancel()
			return dial(ctx, addr)
		},
	}
}

// dispatch has the leading master handle a request, be that this one or another.
func (c *call) dispatch(ctx context.Context, handle handler) (reply, error) {
	for deadline := time.Now().Add(redialFor); ; {
		way, err := c.Find(ctx)
		if err != nil {
			return reply{}, err
		}
		if c.master = way.Master; c.master != nil {
			return handle(c, ctx)
		}
		answer, err := c.forward(way)
		if !errors.Is(err, errUnreached) || time.Now().After(deadline) {
			return answer, err
		}
		select {
		case <-time.After(redialPause):
		case <-ctx.Done():
			return answer, err
		}
	}
}

// forward passes the request on. Go's transport sends a write again only if none of it has left.
func (c *call) forward(way door.Way) (reply, error) {
	addr, in := way.Leader.HTTP, c.request
	if addr == "" {
		return reply{}, errors.New("the leading master has --http off")
	}
	var connected atomic.Bool
	ctx, cancel := context.WithCancel(httptrace.WithClientTrace(way.Life, &httptrace.ClientTrace{
		GetConn: func(string) { connected.Store(false) }, GotConn: func(httptrace.GotConnInfo) { connected.Store(true) },
	}))
	out, err := http.NewRequestWithContext(ctx, in.Method, "http://"+addr, bytes.NewReader(c.body))
	if err != nil {
		cancel()
		return reply{}, err
	}
	out.URL.Path, out.URL.RawPath, out.URL.RawQuery = in.URL.Path, in.URL.RawPath, in.URL.RawQuery
	for _, name := range forwardedHeaders {
		out.Header[http.CanonicalHeaderKey(name)] = in.Header.Values(name)
	}
	late := time.AfterFunc(way.Leader.OpTimeout+forwardTimeout, cancel)
	resp, err := c.transport.RoundTrip(out)
	if late.Stop(); err != nil {
		cancel()
		if connected.Load() && in.Method != http.MethodGet && in.Method != http.MethodHead {
			return reply{}, fmt.Errorf("%w: the master at %s has not answered (%w)", kv.ErrOutcomeUnknown, addr, host.Cause(err))
		}
		return reply{}, fmt.Errorf("%w at %s (%w)", errUnreached, addr, host.Cause(err))
	}
	return reply{stream: func(w http.ResponseWriter) {
		defer cancel()
		defer resp.Body.Close()
		if resp.ContentLength < 0 { // a watch, which ends when its reader leaves
			defer context.AfterFunc(in.Context(), cancel)()
		}
		resp.Header.Del("Connection")
		maps.Copy(w.Header(), resp.Header)
		w.WriteHeader(resp.StatusCode)
		_, _ = io.Copy(flushing{w, c.permitted}, resp.Body) // a reply that is cut short shows by its length
	}}, nil
}

// flushing sends each write at once, and gives the reader its time anew.
type flushing struct {
	w         http.ResponseWriter
	permitted func() error
}

func (f flushing) Write(data []byte) (int, error) {
	if err := f.permitted(); err != nil {
		return 0, err
	}
	conn := http.NewResponseController(f.w)
	if err := conn.SetWriteDeadline(time.Now().Add(transferTimeout)); err != nil {
		return 0, err
	}
	n, err := f.w.Write(data)
	return n, errors.Join(err, conn.Flush())
}
