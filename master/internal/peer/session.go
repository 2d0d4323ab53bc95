// Package peer is the master's end of its two connections to a slave.
package peer

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/outbox"
	"github.com/tandemkv/tandem/internal/pipeline"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
)

const (
	dialTimeout = time.Second
	// A greeting waits for the slave to sync its log and its ring.
	greetTimeout = 3 * time.Second
)

var errHungUp = errors.New("it has closed its link")

// Session is one spell of contact with a slave. When either connection fails it is
// over, and the slave registers again.
type Session struct {
	Addr     string
	Identity link.Identity // as it was when the session began

	host   host.Host
	calls  *pipeline.Conn
	link   net.Conn // this and the next two are set by Greet
	reader *kvmessage.Reader
	out    *outbox.Outbox

	life  context.Context
	end   context.CancelCauseFunc
	heard atomic.Bool
	epoch atomic.Uint64
}

// Dial asks the slave at addr who it is, which changes nothing there. The caller must
// call Close.
func Dial(ctx context.Context, h host.Host, addr string) (*Session, error) {
	s := &Session{Addr: addr, host: h}
	conn, err := s.dial(ctx)
	if err != nil {
		return nil, err
	}
	s.calls = pipeline.New(conn)
	s.life, s.end = context.WithCancelCause(context.Background())
	if s.Identity, err = ask[link.Identity](ctx, s, dialTimeout, kvmessage.KVMessage{Type: link.Identify}); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Session) dial(ctx context.Context) (net.Conn, error) {
	ctx, cancel := host.WithTimeout(ctx, s.host.Clock, dialTimeout)
	defer cancel()
	conn, err := s.host.Net.Dial(ctx, s.Addr)
	if err != nil && ctx.Err() != nil {
		err = errSilent
	}
	return conn, host.Cause(err)
}

// Greet opens the link, which supersedes any older one.
func (s *Session) Greet(ctx context.Context, hello link.Hello) (report link.Report, err error) {
	if s.link, err = s.dial(ctx); err != nil {
		return report, err
	}
	s.reader, s.out = kvmessage.NewReader(s.link, link.MaxMessage), outbox.New(s.link)
	ctx, cancel := host.WithTimeout(ctx, s.host.Clock, greetTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, func() { s.link.Close() })()

	m := link.WithBody(link.HelloReq, hello)
	s.out.Send(&m)
	if err := s.reader.Read(&m); err != nil {
		return report, err
	}
	if m.Code != "" {
		return report, errors.New(m.Message)
	}
	s.epoch.Store(hello.Ring.Epoch)
	return link.Body[link.Report](&m)
}

// Outbox is where messages for the link go.
func (s *Session) Outbox() *outbox.Outbox { return s.out }

// Serve hands receive all that the slave says on the link, and calls ping at intervals,
// until the session is over. It returns why.
func (s *Session) Serve(receive func(*kvmessage.KVMessage), ping func(), interval time.Duration) error {
	var group sync.WaitGroup
	group.Go(func() {
		var m kvmessage.KVMessage
		for s.life.Err() == nil {
			if err := s.reader.Read(&m); err != nil {
				if errors.Is(err, io.EOF) {
					err = errHungUp
				}
				s.end(err)
				return
			}
			if s.heard.Store(true); m.Type == link.Pong {
				s.epoch.Store(m.Version)
			}
			receive(&m)
		}
	})
	group.Go(func() {
		for ping(); host.Sleep(s.life, s.host.Clock, interval, nil); {
			ping()
		}
	})
	select {
	case <-s.life.Done():
	case <-s.calls.Done():
		s.end(s.calls.Err())
	case <-s.out.Failed():
		s.end(outbox.ErrStopped)
	}
	s.link.Close()
	group.Wait()
	return host.Cause(context.Cause(s.life))
}

// End makes Serve return, without waiting for it.
func (s *Session) End(cause error) { s.end(cause) }

// Close releases a session that is not being served.
func (s *Session) Close() {
	s.end(pipeline.ErrClosed)
	s.calls.Close()
	if s.link != nil {
		s.link.Close()
		s.out.Stop()
	}
}

// Heard reports whether the slave has said anything on the link since the last call.
func (s *Session) Heard() bool { return s.heard.Swap(false) }

// Epoch returns that of the last ring which the slave is known to have on disk.
func (s *Session) Epoch() uint64 { return s.epoch.Load() }

// Recall returns the ring that the slave has, which is nil if it has never joined.
func (s *Session) Recall(ctx context.Context) (*ring.Ring, error) {
	return ask[*ring.Ring](ctx, s, dialTimeout, kvmessage.KVMessage{Type: link.Recall})
}

// Summon asks the slave at addr to register. Whether it does shows by itself.
func Summon(ctx context.Context, h host.Host, addr string, summons link.Summons) {
	conn, err := (&Session{Addr: addr, host: h}).dial(ctx)
	if err != nil {
		return
	}
	calls := pipeline.New(conn)
	defer calls.Close()
	_, _ = calls.CallBy(ctx, time.Now().Add(dialTimeout), new(link.WithBody(link.Summon, summons)))
}
