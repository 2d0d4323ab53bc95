package master

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandemkv/tandem/internal/dialer"
	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/relay"
	"github.com/tandemkv/tandem/internal/wake"
	"github.com/tandemkv/tandem/master/internal/council"
)

const (
	// maxVacancy is how long requests wait for an election. After that they fail at once.
	maxVacancy = 2 * time.Second

	// lastReplies is how long a former leader may still answer what was passed on to it.
	lastReplies = 300 * time.Millisecond
)

var errBetweenTerms = errors.New("the master is between two terms")

// ways knows where requests go: to this master's leader, or to another master.
type ways struct {
	clock   host.Clock
	changed wake.All

	leader  atomic.Pointer[leader] // nil unless this master leads
	remote  atomic.Pointer[remote] // nil unless another does
	vacated atomic.Pointer[time.Time]
	cluster atomic.Pointer[string] // nil until it is known
}

// remote is another master, for as long as it leads.
type remote struct {
	relay.Relay
	life context.Context
	end  context.CancelFunc
}

func (w *ways) lead(l *leader) {
	w.cluster.Store(&l.roster.Snapshot().Ring.Cluster)
	w.leader.Store(l)
	w.changed.Call()
}

// retire sends no more requests to this master's leader.
func (w *ways) retire() {
	w.vacated.Store(new(w.clock.Now()))
	w.leader.Store(nil)
}

// await returns one of the two ways, or neither if none has opened in time.
func (w *ways) await(ctx context.Context) (*leader, *remote) {
	if l := w.leader.Load(); l != nil {
		return l, nil
	}
	for {
		changed := w.changed.Next()
		if l := w.leader.Load(); l != nil {
			return l, nil
		}
		if r := w.remote.Load(); r != nil {
			return nil, r
		}
		left := w.vacated.Load().Add(maxVacancy).Sub(w.clock.Now())
		if left <= 0 || !host.Sleep(ctx, w.clock, left, changed) {
			return nil, nil
		}
	}
}

// follow keeps remote up to date until ctx ends.
func (w *ways) follow(ctx context.Context, c *council.Council, h host.Host) {
	var connections sync.WaitGroup
	defer connections.Wait()
	for ctx.Err() == nil {
		changed := w.changed.Next()
		master, led := c.Leader()
		if old := w.remote.Load(); old != nil && (!led || old.Master != master) {
			w.vacated.Store(new(w.clock.Now()))
			w.remote.Store(nil)
			w.clock.AfterFunc(lastReplies, old.end)
		}
		if led && w.remote.Load() == nil && w.learnCluster(c) {
			r := w.newRemote(ctx, master, h)
			connections.Go(func() {
				<-r.life.Done()
				r.Dialer.Close()
			})
			w.remote.Store(r)
			w.changed.Call()
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}

func (w *ways) newRemote(ctx context.Context, master link.Master, h host.Host) *remote {
	r := &remote{Relay: relay.Relay{Dialer: dialer.New(h), Master: master, Cluster: *w.cluster.Load()}}
	r.life, r.end = context.WithCancel(ctx)
	return r
}

func (w *ways) learnCluster(c *council.Council) bool {
	if w.cluster.Load() == nil {
		if s, err := decodeState(c.Stored()); err == nil {
			w.cluster.Store(&s.Ring.Cluster)
		}
	}
	return w.cluster.Load() != nil
}
