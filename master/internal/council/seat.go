package council

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	"golang.org/x/sync/semaphore"

	"github.com/tandemkv/tandem/internal/host"
)

const (
	lease      = 500 * time.Millisecond
	renewEvery = lease / 5

	// leaseWait outlasts a lease, unless one clock runs a quarter faster than another.
	leaseWait = lease * 5 / 4
)

// ErrDeposed is the error of a master whose seat is lost.
var ErrDeposed = errors.New("this master no longer leads")

// Seat is the right to lead, for one term. It is safe for concurrent use.
type Seat struct {
	council  *Council
	raft     *raft.Raft
	term     string
	election uint64
	stored   []byte

	life    context.Context
	end     context.CancelCauseFunc
	workers sync.WaitGroup
	began   time.Time
	expires atomic.Int64 // the lease's end, as a time since began

	turn *semaphore.Weighted // for one entry at a time
	acts uint64
}

// Claim waits until this master is elected and every earlier lease has run out. It fails
// only when ctx ends. The caller must call Leave.
func (c *Council) Claim(ctx context.Context) (*Seat, error) {
	for {
		if err := c.await(ctx, c.leading); err != nil {
			return nil, err
		}
		r := c.raft.Load()
		s := &Seat{council: c, raft: r, term: rand.Text(), election: r.CurrentTerm(), began: c.cfg.Host.Clock.Now(), turn: semaphore.NewWeighted(1)}
		s.life, s.end = context.WithCancelCause(c.life)
		s.workers.Go(func() {
			_ = c.await(s.life, func() bool { return !s.elected() }) // either way the seat is lost
			s.end(ErrDeposed)
		})
		if s.take(ctx) == nil {
			s.workers.Go(s.renew)
			return s, nil
		}
		s.Leave()
		if !host.Sleep(ctx, c.cfg.Host.Clock, renewEvery, nil) {
			return nil, context.Cause(ctx)
		}
	}
}

func (c *Council) leading() bool {
	r := c.raft.Load()
	return r != nil && r.State() == raft.Leader
}

func (s *Seat) elected() bool {
	return s.raft.State() == raft.Leader && s.raft.CurrentTerm() == s.election
}

func (s *Seat) take(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() { s.end(ErrDeposed) })()
	c := s.council
	if !s.elected() {
		return ErrDeposed
	}
	// An elected master has stored every committed entry, and a lease began before its
	// entry was sent. So most of the wait has passed during the election.
	store := c.store.Load()
	free := store.lastEntry().Add(leaseWait)
	if err := s.act(entry{Claim: &holder{ID: store.self.id(), Term: s.term, Master: c.cfg.Self}}); err != nil {
		return err
	}
	found := c.machine.read()
	if s.stored = found.Value; found.Leased {
		host.Sleep(s.life, c.cfg.Host.Clock, free.Sub(c.cfg.Host.Clock.Now()), nil)
	}
	return s.act(entry{})
}

func (s *Seat) renew() {
	for host.Sleep(s.life, s.council.cfg.Host.Clock, renewEvery, nil) {
		_ = s.act(entry{}) // a failure ends the seat
	}
}

// act returns when an entry has been accepted, or else the seat is lost. It watches the
// charter and not Raft's future, which a shutdown may leave unanswered.
func (s *Seat) act(e entry) error {
	if s.turn.Acquire(s.life, 1) != nil {
		return ErrDeposed
	}
	defer s.turn.Release(1)
	if s.life.Err() != nil {
		return ErrDeposed
	}
	c, before := s.council, s.now()
	ctx, cancel := host.WithTimeout(s.life, c.cfg.Host.Clock, callTimeout)
	defer cancel()

	if e.Term, e.Election = s.term, s.election; e.Release {
		s.expires.Store(0)
	}
	data, err := json.Marshal(e)
	if s.acts++; err == nil {
		s.raft.Apply(data, callTimeout)
		err = c.await(ctx, func() bool {
			now := c.machine.read()
			return now.Holder.Term == s.term && now.Acts == s.acts
		})
	}
	switch {
	case err != nil:
		s.end(ErrDeposed)
		return ErrDeposed
	case e.Release:
		s.end(ErrDeposed) // before the turn passes to a renewal
	case e.Claim == nil:
		s.expires.Store(int64(before + lease))
		c.cfg.Changed.Call()
	}
	return nil
}

func (s *Seat) now() time.Duration { return s.council.cfg.Host.Clock.Now().Sub(s.began) }

// Stored returns the JSON that the last master saved, or nil if none has.
func (s *Seat) Stored() []byte { return s.stored }

// Save stores JSON on a majority of the masters. After an error it may or may not be there.
func (s *Seat) Save(value []byte) error { return s.act(entry{Value: value}) }

// Held reports whether no other master can have begun to serve by now. Asked after a
// value has been read, it shows that the value was current.
func (s *Seat) Held() bool { return s.now() < time.Duration(s.expires.Load()) }

// Confirm is Held that waits for a renewal which is late.
func (s *Seat) Confirm() error {
	if s.Held() || s.council.await(s.life, s.Held) == nil {
		return nil
	}
	return ErrDeposed
}

// Life returns a context that ends when the seat is lost.
func (s *Seat) Life() context.Context { return s.life }

// Resign gives up the lease, so that the next master need not wait it out.
func (s *Seat) Resign() { _ = s.act(entry{Release: true}) } // failing that, it waits

// Leave releases the seat.
func (s *Seat) Leave() {
	s.end(ErrDeposed)
	s.workers.Wait()
}
