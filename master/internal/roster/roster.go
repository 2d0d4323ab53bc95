// Package roster is the master's membership: which slaves are in the ring, which of them
// answer, and what is to change.
//
// One loop compares what is with what should be, and makes the next ring. What it decides
// is in plan.go, as plain functions; register.go is how a slave comes to have a link.
package roster

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/semaphore"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/internal/wake"
	"github.com/tandemkv/tandem/master/internal/commit"
	"github.com/tandemkv/tandem/master/internal/journal"
	"github.com/tandemkv/tandem/master/internal/peer"
)

var (
	errEvicted  = errors.New("it is no longer in the ring")
	errStopping = errors.New("the master is stopping")
)

// Config describes a roster, which serves one term.
type Config struct {
	Policy
	Self      link.Master
	Term      link.Term
	FailAfter time.Duration
	Grace     time.Duration                         // before any member of a stored ring is evicted for silence
	Summons   bool                                  // the slaves are told of this master, which is one of several
	Save      func(*ring.Ring, []kv.Progress) error // durably
	Host      host.Host
	Journal   *journal.Journal
	Log       zerolog.Logger
}

// Snapshot is the cluster at one moment. It is never modified.
type Snapshot struct {
	Ring     *ring.Ring
	Sessions map[uint64]*peer.Session // of the members that are up
	Unfit    map[uint64]string        // why a member that has registered is not
	Waiting  int                      // slaves that have registered and are not members

	// unproven holds, in a master's first moments, the slaves that have been restarted.
	unproven map[uint64]bool

	Salvaging bool // some range has no in-sync replica

	Superseded <-chan struct{}
}

// Trusts reports whether a slave may be read from as one of a range's sources. One that
// has been restarted may have been rolled back, so a new master first gives the others a
// while to say what they have seen of it.
func (s *Snapshot) Trusts(id uint64, sources []uint64) bool {
	absent := func(other uint64) bool { return s.Sessions[other] == nil && s.Unfit[other] == "" }
	return !s.unproven[id] || !slices.ContainsFunc(sources, absent)
}

// Roster is safe for concurrent use.
type Roster struct {
	cfg       Config
	ledger    *commit.Ledger
	snapshot  atomic.Pointer[Snapshot]
	changed   wake.All // closes Snapshot.Superseded
	due       wake.One // the loop should look again
	life      context.Context
	end       context.CancelCauseFunc
	sessions  sync.WaitGroup
	warnBlank sync.Once

	// turn is held from reading the ring until the next one is saved and adopted.
	turn *semaphore.Weighted

	mu         sync.Mutex
	ring       *ring.Ring
	members    map[uint64]*member
	applicants map[string]*applicant // the registrations in progress, by address
	age        time.Duration
	inherited  bool // the ring is older than this term
	resolved   bool // every member has reported, and the ledger has the result
}

// member is what the master knows of a slave in the ring, beyond the ring itself.
type member struct {
	session  *peer.Session
	greeting bool
	report   *link.Report // until the earlier terms are resolved
	silence  time.Duration
	unfit    string // why the directory that last registered cannot answer for this participant
}

// New returns the roster of a stored ring, which the ledger has too.
func New(cfg Config, stored *ring.Ring, ledger *commit.Ledger) *Roster {
	r := &Roster{
		cfg: cfg, ledger: ledger, due: wake.NewOne(), turn: semaphore.NewWeighted(1),
		ring: stored, members: map[uint64]*member{}, applicants: map[string]*applicant{}, inherited: stored.Epoch > 0,
	}
	r.life, r.end = context.WithCancelCause(context.Background())
	for _, m := range stored.Members {
		r.members[m.ID] = &member{}
	}
	r.publish()
	return r
}

// Snapshot returns the cluster as it is now.
func (r *Roster) Snapshot() *Snapshot { return r.snapshot.Load() }

// publish follows every change to what a snapshot shows. The caller holds mu.
func (r *Roster) publish() {
	s := &Snapshot{
		Ring: r.ring, Sessions: map[uint64]*peer.Session{}, Unfit: map[uint64]string{}, unproven: map[uint64]bool{},
		Waiting:   len(r.facts().waiting),
		Salvaging: slices.ContainsFunc(r.ring.Ranges, func(rg ring.Range) bool { return len(rg.Sources()) == 0 }),
	}
	for id, m := range r.members {
		if m.up() {
			s.Sessions[id] = m.session
			if m.report != nil && !m.report.Vouched && r.age < StartGrace {
				s.unproven[id] = true
			}
		} else if m.unfit != "" {
			s.Unfit[id] = m.unfit
		}
	}
	r.changed.Call()
	s.Superseded = r.changed.Next()
	r.snapshot.Store(s)
	r.due.Call()
}

// Run keeps the ring until ctx ends, and returns an error if this master must stop.
func (r *Roster) Run(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() { r.end(errStopping) })()
	var watcher sync.WaitGroup
	watcher.Go(r.watch)
	if r.cfg.Summons {
		watcher.Go(r.summon)
	}
	for r.life.Err() == nil {
		select {
		case <-r.due:
			r.reconcile()
		case <-r.life.Done():
		}
	}
	watcher.Wait()

	r.mu.Lock()
	for _, m := range r.members {
		if m.session != nil {
			m.session.End(errStopping)
		}
	}
	r.mu.Unlock()
	r.sessions.Wait()
	// The turn is kept, so that no change follows.
	if err := r.turn.Acquire(context.Background(), 1); err != nil {
		return err
	}
	if err := context.Cause(r.life); !errors.Is(err, errStopping) {
		return err
	}
	// The next master can then tell a slave that has been rolled back in between.
	return r.cfg.Save(r.Snapshot().Ring, r.ledger.Progress())
}

// change has edit work on the next ring, under mu. If edit reports that there is a change,
// it is stored, and only then acted on.
func (r *Roster) change(ctx context.Context, edit func(*ring.Draft) (bool, error)) error {
	if err := r.turn.Acquire(ctx, 1); err != nil {
		return err
	}
	defer r.turn.Release(1)
	if r.life.Err() != nil {
		return errStopping
	}
	r.mu.Lock()
	draft := r.ring.Draft()
	changed, err := edit(draft)
	r.mu.Unlock()
	if !changed || err != nil {
		return err
	}
	next := draft.Finish()
	if err := r.cfg.Save(next, r.ledger.Progress()); err != nil {
		// Either ring may be the one on disk, so neither can be acted on.
		r.end(err)
		return errors.Join(kv.ErrOutcomeUnknown, err)
	}
	r.adopt(next)
	return nil
}

func (r *Roster) adopt(next *ring.Ring) {
	r.mu.Lock()
	defer r.mu.Unlock()
	log := r.cfg.Log.With().Uint64("epoch", next.Epoch).Logger()
	for _, old := range r.ring.Members {
		if m := r.members[old.ID]; !next.Has(old.Participant) {
			delete(r.members, old.ID)
			if m.session != nil {
				m.session.End(errEvicted)
			}
			if old.Leaving {
				log.Info().Uint64("id", old.ID).Msg("slave left")
				r.cfg.Journal.NoteSlave(journal.Leave, old.ID, "left the ring")
			} else {
				log.Warn().Uint64("id", old.ID).Str("why", m.trouble()).Msg("slave evicted")
				r.cfg.Journal.NoteSlave(journal.Evict, old.ID, "evicted: "+m.trouble())
			}
		}
	}
	for _, m := range next.Members {
		if r.members[m.ID] == nil {
			r.members[m.ID] = &member{}
			log.Info().Uint64("id", m.ID).Str("addr", m.Addr).Msg("slave joined")
			r.cfg.Journal.NoteSlave(journal.Join, m.ID, "joined at "+m.Addr)
		}
	}
	if next.Settled() && !r.ring.Settled() {
		log.Info().Msg("every range is in sync")
		r.cfg.Journal.Note(journal.Settled, "every range is in sync")
	}
	// Readers must leave a replica before the ledger stops waiting for it.
	r.ring = next
	r.publish()
	r.ledger.Adopt(next)
}

// up is false from the moment that a slave is found unfit, though its session takes time to end.
func (m *member) up() bool { return m.session != nil && m.unfit == "" }

func (m *member) trouble() string {
	if m.unfit != "" {
		return m.unfit
	}
	return "the slave is down"
}
