// Package httpdoor is the master's HTTP port: REST, JSON-RPC as Scalaris speaks it,
// watches, the console, and what monitors ask.
//
// A request passes the guard and the gate, is read whole within the port's bounds, and goes
// to the handler of its route, which returns a reply. Only a reply that is a stream touches
// the connection.
package httpdoor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/rs/zerolog"
	"golang.org/x/sync/semaphore"

	"github.com/tandemkv/tandem/internal/access"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/master/internal/door"
)

// The bounds on the whole port.
const (
	maxConnections = 2_048
	maxRefusing    = 256 // connections beyond those, which are being told so
	maxRequests    = 1_024
	maxBuffered    = 256 << 20 // large bodies, whether half-read, in flight or unread
	maxHeader      = 128 << 10 // admits two of the largest keys, with every byte escaped
	maxFetches     = 16        // reads of many keys, each of up to one operation's size
	maxScrapes     = 16
	maxStreams     = 512
	maxStreamed    = 128 << 20 // what the streams have not yet been able to send
)

const (
	headerTimeout   = 10 * time.Second
	transferTimeout = 30 * time.Second // to send a whole request, and to read a whole reply
	idleTimeout     = 5 * time.Minute
	fetchWait       = 3 * time.Second

	// linger is how long a refused peer may go on sending. Closing with input unread
	// would reset the connection, and take the refusal with it.
	linger = 5 * time.Second

	// parting is how long a port that closes lets its last replies be read.
	parting = 500 * time.Millisecond
)

var (
	errConnections = fmt.Errorf("too many connections: the limit is %d", maxConnections)
	errRequests    = fmt.Errorf("too many requests in flight: the limit is %d", maxRequests)
	errBuffered    = fmt.Errorf("too many large bodies in flight: the limit is %d MiB", maxBuffered>>20)
	errFetches     = fmt.Errorf("too many request lists are reading: the limit is %d", maxFetches)
	errStreams     = fmt.Errorf("too many watches: the limit is %d", maxStreams)
)

// Config describes the port.
type Config struct {
	Find    door.Find
	Dial    func(ctx context.Context, addr string) (net.Conn, error) // reaches another master's port
	Gate    *access.Gate
	Limits  kv.Limits
	Names   []string // host names that are not foreign, besides those of loopback
	Metrics prometheus.Gatherer
	Log     zerolog.Logger
}

type server struct {
	Config
	guard     guard
	transport *http.Transport
	routes    []route
	scraper   http.Handler

	connections atomic.Int32
	goroutines  sync.WaitGroup // one for each connection
	requests    *semaphore.Weighted
	buffered    *semaphore.Weighted
	fetches     *semaphore.Weighted
	streams     *semaphore.Weighted
	streamed    *semaphore.Weighted
}

// Serve answers on l until ctx ends, and then returns nil. It closes l and every
// connection, and returns when the last handler has.
func Serve(ctx context.Context, l net.Listener, cfg Config) error {
	s := &server{
		Config:    cfg,
		guard:     newGuard(l.Addr(), cfg.Names),
		transport: newTransport(cfg.Dial),
		routes:    routes(cfg.Limits),
		scraper:   promhttp.HandlerFor(cfg.Metrics, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes, DisableCompression: true}),
		requests:  semaphore.NewWeighted(maxRequests),
		buffered:  semaphore.NewWeighted(maxBuffered),
		fetches:   semaphore.NewWeighted(maxFetches),
		streams:   semaphore.NewWeighted(maxStreams),
		streamed:  semaphore.NewWeighted(maxStreamed),
	}
	port := &http.Server{
		// Not the request's context, which ends when the peer half-closes: it may still be
		// listening, and its write should not be abandoned half way.
		Handler:           http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { s.serve(ctx, w, r) }),
		ConnContext:       s.admit,
		ConnState:         s.dismiss,
		MaxHeaderBytes:    maxHeader,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       transferTimeout,
		WriteTimeout:      transferTimeout,
		IdleTimeout:       idleTimeout,
		ErrorLog:          log.New(cfg.Log.Sample(&zerolog.BurstSampler{Burst: 1, Period: 10 * time.Second}), "", 0),
	}
	defer s.transport.CloseIdleConnections()
	defer s.goroutines.Wait()
	defer port.Close()
	defer context.AfterFunc(ctx, func() { l.Close() })()
	if err := port.Serve(l); ctx.Err() == nil {
		return fmt.Errorf("cannot accept HTTP connections: %w", err)
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), parting)
	defer cancel()
	_ = port.Shutdown(grace) // Close ends whatever is left
	return nil
}

// surplus is the context key that marks a connection past the limit.
type surplus struct{}

func (s *server) admit(ctx context.Context, conn net.Conn) context.Context {
	s.goroutines.Add(1)
	n := s.connections.Add(1)
	if n > maxConnections+maxRefusing {
		conn.Close()
	}
	if n > maxConnections {
		return context.WithValue(ctx, surplus{}, true)
	}
	return ctx
}

func (s *server) dismiss(_ net.Conn, state http.ConnState) {
	if state == http.StateClosed {
		s.connections.Add(-1)
		s.goroutines.Done()
	}
}

// call is a request, and what its handler needs.
type call struct {
	*server
	request *http.Request
	pass    access.Pass
	needs   access.Role  // of the route
	master  *door.Master // nil for a route that is local
	rest    string       // what the path has for the route's parameter
	body    []byte       // nil until it has been read to its end
	room    room
}

func (s *server) serve(ctx context.Context, w http.ResponseWriter, r *http.Request) {
	c := &call{server: s, request: r, pass: s.Gate.Bearer(r), room: room{budget: s.buffered}}
	defer c.room.release()
	answer := c.answer(ctx)
	send(w, r, answer, c.body == nil)
}

func (c *call) answer(ctx context.Context) reply {
	if err := c.guard.check(c.request); err != nil {
		return problem(err)
	}
	route, handle, refusal := c.find()
	if handle == nil {
		return refusal
	}
	c.needs = access.ForRoute(c.request.Method, route.path)
	if err := c.permitted(); err != nil {
		return route.refuse(c, err)
	}
	if c.request.Context().Value(surplus{}) != nil {
		return route.refuse(c, errConnections)
	}
	var err error
	if c.body, err = c.room.read(c.request, route.maxBody, route.tooLarge); err != nil {
		return route.refuse(c, err)
	}
	if !route.apart {
		if !c.requests.TryAcquire(1) {
			return route.refuse(c, errRequests)
		}
		defer c.requests.Release(1)
	}
	var answer reply
	if route.local {
		answer, err = handle(c, ctx)
	} else {
		answer, err = c.dispatch(ctx, handle)
	}
	if err != nil {
		return route.refuse(c, err)
	}
	return answer
}

// permitted checks the token against the route. A stream asks again before it says more,
// so that it ends when the token is revoked.
func (c *call) permitted() error { return c.pass.Check(c.needs) }

// send writes a reply. After one to a request that is unread, it ends the connection.
func send(w http.ResponseWriter, r *http.Request, answer reply, unread bool) {
	header, conn := w.Header(), http.NewResponseController(w)
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Content-Security-Policy", "sandbox; default-src 'none'; frame-ancestors 'none'")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("Cache-Control", "no-cache")
	if answer.status == http.StatusUnauthorized {
		header.Set("WWW-Authenticate", access.Challenge)
	}
	for name, value := range answer.header {
		header.Set(name, value)
	}
	if len(answer.body) > 0 || answer.status == http.StatusOK {
		header.Set("Content-Length", strconv.Itoa(len(answer.body)))
	}
	err := conn.SetWriteDeadline(time.Now().Add(transferTimeout))
	if answer.stream != nil {
		answer.stream(w)
		return
	}
	if unread {
		header.Set("Connection", "close")
		err = errors.Join(err, conn.EnableFullDuplex(), conn.SetReadDeadline(time.Now().Add(linger)))
	}
	w.WriteHeader(answer.status)
	_, _ = w.Write(answer.body) // a peer that is gone cannot be told
	if unread && err == nil && conn.Flush() == nil {
		_, _ = io.Copy(io.Discard, r.Body) // however it ends, the connection is closed next
	}
}
