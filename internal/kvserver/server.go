// Package kvserver serves the classic and the extended exchange on a port. It bounds
// what one connection, and all of them together, can cost, and knows nothing of what
// the messages mean, beyond the role that each needs.
package kvserver

import (
	"context"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/semaphore"

	"github.com/tandemkv/tandem/internal/access"
	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
)

// The bounds on a whole port.
const (
	maxConnections = 10_000
	maxRefusing    = 1_000 // connections beyond those, which are being told so
	maxRequests    = 32_768
	maxBuffered    = 256 << 20 // large messages, whether half-read, in flight or unread
	maxIdleWorkers = 1_024
)

const (
	// linger is how long a refused peer may go on sending.
	linger = 2 * time.Second

	acceptPause = 50 * time.Millisecond
)

var (
	errConnections = fmt.Errorf("too many connections: the limit is %d", maxConnections)
	errRequests    = fmt.Errorf("too many requests in flight: the limit is %d", maxRequests)
	errBuffered    = fmt.Errorf("too many large messages in flight: the limit is %d MiB", maxBuffered>>20)
)

// Config says how a port answers.
type Config struct {
	// Handle answers a request. Calls are concurrent, and each must end in bounded time.
	// One whose reply may be large must find room for it.
	Handle func(ctx context.Context, req *kvmessage.KVMessage, room *Room) kvmessage.KVMessage

	// Quick, if set, may answer a read without blocking, which saves a goroutine.
	Quick func(req, reply *kvmessage.KVMessage) bool

	// Hijack, if set, takes over a connection that begins with a message of HijackType.
	Hijack     func(ctx context.Context, first *kvmessage.KVMessage, conn net.Conn)
	HijackType kvmessage.Type

	// Gate, if set, is passed by every request before any of those three sees it.
	Gate *access.Gate

	MaxMessage int
	Log        zerolog.Logger
}

type server struct {
	Config
	goroutines  sync.WaitGroup
	workers     sync.WaitGroup
	connections *semaphore.Weighted
	refusing    *semaphore.Weighted
	requests    *semaphore.Weighted
	buffered    budget
	work        chan *job
	idleWorkers atomic.Int32
}

// Serve answers on l until ctx ends. It closes l and every connection, and returns
// when the last handler has.
func Serve(ctx context.Context, l net.Listener, cfg Config) {
	s := &server{
		Config:      cfg,
		connections: semaphore.NewWeighted(maxConnections),
		refusing:    semaphore.NewWeighted(maxRefusing),
		requests:    semaphore.NewWeighted(maxRequests),
		buffered:    budget{semaphore.NewWeighted(maxBuffered)},
		work:        make(chan *job),
	}
	defer s.wait()
	s.goroutines.Go(func() {
		<-ctx.Done()
		l.Close()
	})
	log := s.Log.Sample(&zerolog.BurstSampler{Burst: 1, Period: 10 * time.Second})
	for ctx.Err() == nil {
		nc, err := l.Accept()
		if err == nil {
			s.admit(ctx, nc)
		} else if ctx.Err() == nil {
			log.Warn().Err(err).Msg("cannot accept connections")
			select {
			case <-ctx.Done():
			case <-time.After(acceptPause):
			}
		}
	}
}

// wait returns when the connections have ended, and then the workers.
func (s *server) wait() {
	s.goroutines.Wait()
	close(s.work)
	s.workers.Wait()
}

func (s *server) admit(ctx context.Context, nc net.Conn) {
	switch {
	case s.connections.TryAcquire(1):
		s.goroutines.Go(func() {
			defer s.connections.Release(1)
			newConn(s, nc).serve(ctx)
		})
	case s.refusing.TryAcquire(1):
		s.goroutines.Go(func() {
			defer s.refusing.Release(1)
			defer nc.Close()
			defer context.AfterFunc(ctx, func() { nc.Close() })()
			_ = nc.SetWriteDeadline(time.Now().Add(linger)) // if it fails, so does the write
			if _, err := nc.Write(classic(kv.Failure(errConnections))); err == nil {
				host.HangUp(nc, linger)
			}
		})
	default:
		nc.Close()
	}
}

// spawn runs a job concurrently, if it can on a goroutine whose stack has already grown.
func (s *server) spawn(ctx context.Context, j *job) {
	select {
	case s.work <- j:
	default:
		s.workers.Go(func() {
			for j := j; j != nil; j = s.nextJob() {
				j.run(ctx)
			}
		})
	}
}

func (s *server) nextJob() *job {
	defer s.idleWorkers.Add(-1)
	if s.idleWorkers.Add(1) > maxIdleWorkers {
		return nil
	}
	return <-s.work
}

// budget is a number of bytes, and a [kvmessage.Budget].
type budget struct{ bytes *semaphore.Weighted }

func (b budget) Reserve(n int) bool { return n == 0 || b.bytes.TryAcquire(int64(n)) }

func (b budget) Release(n int) {
	if n > 0 {
		b.bytes.Release(int64(n))
	}
}
