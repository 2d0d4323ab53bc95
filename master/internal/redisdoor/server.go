// Package redisdoor is the master's front door for Redis clients. It only translates.
//
// One goroutine serves a connection (conn.go). It looks each command up in a table
// (commands.go), and gathers those on keys until it has to wait for input. It then runs
// them as one transaction (batch.go), in which each is a plain function over an overlay
// of the keys (strings.go, expiry.go). EXEC runs its queue in the same way.
package redisdoor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	roles "github.com/tandemkv/tandem/internal/access"
	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/master/internal/door"
	"github.com/tandemkv/tandem/master/internal/resp"
)

const (
	maxConnections = 10_000
	maxRefusing    = 1_000 // connections beyond those, which are being told so

	// linger is how long a connection that ends has for its last replies.
	linger = 2 * time.Second

	acceptPause = 50 * time.Millisecond

	// A leader that cannot be reached is tried again for as long as an election takes.
	redialFor   = 2 * time.Second
	redialPause = 20 * time.Millisecond
	dialTimeout = time.Second
)

var (
	errConnections = errors.New("max number of clients reached") // clients know these words
	errLeaderOff   = errors.New("the leading master has --redis off: give every master an address")
)

// Config is what the door works with.
type Config struct {
	Find   door.Find
	Dial   func(ctx context.Context, addr string) (net.Conn, error) // to the leader's Redis port
	Gate   *roles.Gate
	Limits kv.Limits
	Clock  host.Clock // the one by which the master judges expiry
	Log    zerolog.Logger
}

type server struct {
	Config
	connections atomic.Int64
	lastID      atomic.Int64
	held        atomic.Int64 // bytes, by all connections
	cursors     cursors
}

// Serve answers on l until ctx ends. It closes l, and returns when every connection has ended.
func Serve(ctx context.Context, l net.Listener, cfg Config) {
	s := &server{Config: cfg}
	s.Log = s.Log.Sample(&zerolog.BurstSampler{Burst: 1, Period: 10 * time.Second})
	var goroutines sync.WaitGroup
	defer goroutines.Wait()
	goroutines.Go(func() {
		<-ctx.Done()
		l.Close()
	})
	for ctx.Err() == nil {
		if nc, err := l.Accept(); err == nil {
			open := s.connections.Add(1)
			goroutines.Go(func() { s.admit(ctx, nc, open) })
		} else if ctx.Err() == nil {
			s.Log.Warn().Err(err).Msg("cannot accept Redis connections")
			host.Sleep(ctx, s.Clock, acceptPause, nil)
		}
	}
}

func (s *server) admit(ctx context.Context, nc net.Conn, open int64) {
	defer s.connections.Add(-1)
	defer nc.Close()
	defer context.AfterFunc(ctx, func() { nc.Close() })()
	if open <= maxConnections {
		if err := s.route(ctx, nc); err != nil {
			refuse(nc, err)
		}
	} else if open <= maxConnections+maxRefusing {
		refuse(nc, errConnections)
	}
}

// route has the leading master serve a connection, or returns why none can.
func (s *server) route(ctx context.Context, nc net.Conn) error {
	accepted := s.Clock.Now()
	for deadline := accepted.Add(redialFor); ; {
		way, err := s.Find(ctx)
		switch {
		case err != nil:
			return err
		case way.Master != nil:
			c := newConn(ctx, s, nc, way)
			eviction := s.Clock.AfterFunc(logInWithin-s.Clock.Now().Sub(accepted), c.evictStranger)
			c.serve()
			eviction.Stop()
			return nil
		case way.Leader.Redis == "":
			return errLeaderOff
		}
		dialling, cancel := host.WithTimeout(ctx, s.Clock, dialTimeout)
		leader, err := s.Dial(dialling, way.Leader.Redis)
		if cancel(); err == nil {
			splice(way.Life, nc, leader)
			return nil
		}
		if s.Clock.Now().After(deadline) || !host.Sleep(ctx, s.Clock, redialPause, nil) {
			return fmt.Errorf("cannot reach the leading master at %s (%w)", way.Leader.Redis, host.Cause(err))
		}
	}
}

// splice copies both ways, until the leader closes or life ends. It adds no byte of its own,
// since it cannot know what has become of a command that has no reply yet.
func splice(life context.Context, client, leader net.Conn) {
	defer leader.Close()
	defer context.AfterFunc(life, func() {
		leader.Close()
		_ = client.SetDeadline(time.Now().Add(linger)) // fails only if it is closed
	})()
	var requests sync.WaitGroup
	defer requests.Wait()
	requests.Go(func() {
		if _, err := io.Copy(leader, client); err != nil || !host.CloseWrite(leader) {
			leader.Close()
		}
	})
	_, _ = io.Copy(client, leader) // however it ends, the client sees the end
	if !host.CloseWrite(client) || client.SetReadDeadline(time.Now().Add(linger)) != nil {
		client.Close()
	}
}

func refuse(nc net.Conn, reason error) {
	var w resp.Writer
	w.Error(describe(reason))
	_ = nc.SetWriteDeadline(time.Now().Add(linger)) // if it fails, so does the write
	if _, err := nc.Write(w.Bytes); err == nil {
		host.HangUp(nc, linger)
	}
}
