package master

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/commit"
	"github.com/tandemkv/tandem/master/internal/coordinator"
	"github.com/tandemkv/tandem/master/internal/door"
	"github.com/tandemkv/tandem/master/internal/feed"
	"github.com/tandemkv/tandem/master/internal/journal"
	"github.com/tandemkv/tandem/master/internal/locks"
	"github.com/tandemkv/tandem/master/internal/mover"
	"github.com/tandemkv/tandem/master/internal/roster"
	"github.com/tandemkv/tandem/master/internal/view"
)

// parting is how long a master that stops lets its last decisions reach the slaves.
const parting = 250 * time.Millisecond

// seat is what a leader needs of a council.Seat.
type seat interface {
	lease
	Life() context.Context
}

// tenure is the footing on which a master leads.
type tenure struct {
	save  func(state) error // durably
	grace time.Duration     // before a silent slave may be evicted

	// Both are nil for a master that is alone.
	seat    seat
	masters func() []kvmessage.MasterStatus
}

// leader is the master's parts for one term. Nothing in it outlives the term.
type leader struct {
	tenure
	life   context.Context // ends with the term
	end    context.CancelFunc
	cfg    *Config
	addr   string
	term   uint64
	policy roster.Policy

	journal *journal.Journal
	feed    *feed.Feed
	view    *view.View
	ledger  *commit.Ledger
	roster  *roster.Roster
	mover   *mover.Mover
	store   *coordinator.Coordinator
	served  door.Store // store, as the doors may use it
}

// newLeader durably begins the term that follows a stored state.
func newLeader(cfg *Config, self link.Master, events *journal.Journal, stored state, t tenure) (*leader, error) {
	stored, err := cfg.nextTerm(stored)
	if err == nil {
		err = t.save(stored)
	}
	if err != nil {
		return nil, err
	}
	l := &leader{tenure: t, cfg: cfg, addr: self.Clients, term: stored.Term, policy: cfg.policy(stored.Ring), view: view.New(cfg.CacheSize)}
	l.life, l.end = context.WithCancel(context.Background())
	keys, clock := &locks.Table{}, cfg.Host.Clock
	l.journal, l.feed = events, feed.New(l.term, clock)
	events.Note(journal.Term, fmt.Sprintf("the master has begun term %d", l.term))

	l.ledger = commit.New(commit.Config{
		Term: l.term, TermLength: cfg.Tuning.TermLength, MinSlaves: l.policy.MinSlaves, Clock: clock, Publisher: publisher{l.view, l.feed},
	}, stored.Ring)
	l.ledger.Witness(stored.Progress)
	l.roster = roster.New(roster.Config{
		Policy: l.policy, Self: self, Term: link.Term{Number: l.term, Start: rand.Text()}, FailAfter: cfg.FailAfter,
		Grace: t.grace, Summons: t.seat != nil, Host: cfg.Host, Journal: events, Log: cfg.Log,
		Save: func(r *ring.Ring, progress []kv.Progress) error {
			return t.save(state{Term: l.term, Ring: r, Progress: progress})
		},
	}, stored.Ring, l.ledger)
	l.mover = mover.New(mover.Config{
		Locks: keys, View: l.view, Ledger: l.ledger, Roster: l.roster, Journal: events,
		Page: cfg.Tuning.CopyPage, Timeout: max(cfg.OpTimeout, time.Second), AutoRebalance: cfg.AutoRebalance, Clock: clock, Log: cfg.Log,
	})
	l.store = &coordinator.Coordinator{
		Locks: keys, View: l.view, Ledger: l.ledger, Roster: l.roster, Damaged: l.mover.Damaged, Journal: events,
		Limits: cfg.limits(), Clock: clock, OpTimeout: cfg.OpTimeout, ReadTimeout: min(cfg.FailAfter, cfg.OpTimeout/3),
	}
	if stored.Ring.Epoch == 0 {
		l.store.AssumeBlank()
	}
	if l.served = l.store; t.seat != nil {
		l.served = leased{l.store, t.seat}
	}
	return l, nil
}

// publisher shows a commit to readers, and then to watchers, who may go on to read.
type publisher struct {
	*view.View
	feed *feed.Feed
}

func (p publisher) Publish(writes []kv.Write) {
	p.View.Publish(writes)
	p.feed.Publish(writes)
}

// run leads until ctx ends, the term is spent or the seat is lost. It calls retire when
// no more requests are to come.
func (l *leader) run(ctx context.Context, retire func()) error {
	defer l.end()
	if l.seat != nil {
		defer context.AfterFunc(l.seat.Life(), l.end)()
	}
	group, term := errgroup.WithContext(l.life)
	group.Go(func() error { return l.roster.Run(term) })
	group.Go(func() error {
		l.mover.Run(term)
		return nil
	})
	group.Go(func() error {
		l.store.ReadMark(term)
		return nil
	})
	group.Go(func() error {
		l.store.Sweep(term)
		return nil
	})
	select {
	case <-ctx.Done():
	case <-l.ledger.Spent():
	case <-term.Done():
	}
	retire()
	grace, cancel := host.WithTimeout(term, l.cfg.Host.Clock, parting)
	defer cancel()
	if l.ledger.Quiesce(grace) != nil {
		l.cfg.Log.Info().Int("unsettled", l.ledger.Unsettled()).Msg("leaving operations for the next term to settle")
	}
	l.end()
	l.ledger.End()
	err := group.Wait()
	if !errors.Is(err, roster.ErrSuperseded) {
		return err
	}
	// Each restart would bring this master's term closer to passing for the latest.
	marked := state{Term: l.term, Ring: l.roster.Snapshot().Ring, Superseded: err.Error()}
	return cmp.Or(l.save(marked), marked.check())
}

// Watch waits for recovery, since the operations of earlier terms commit unpublished.
func (l *leader) Watch(ctx context.Context, prefix kv.Key, cursor kv.Stamp) (kv.Changes, error) {
	if l.life.Err() != nil {
		return kv.Changes{}, errBetweenTerms
	}
	ctx, cancel := l.deadline(ctx)
	defer cancel()
	if err := l.ledger.AwaitRecovery(ctx); err != nil {
		return kv.Changes{}, err
	}
	return confirmed(l, l.feed.Next(ctx, prefix, cursor), nil) // even an empty page says that nothing has changed
}

func (l *leader) Events() []journal.Event { return l.journal.Events() }

func (l *leader) Locate(key kv.Key) (kvmessage.Location, error) {
	return confirmed(l, l.roster.Snapshot().Ring.Locate(key), l.cfg.limits().Check(key, nil))
}

func (l *leader) Verify(ctx context.Context, after kv.Key) (kvmessage.Verification, error) {
	result, err := l.mover.Verify(ctx, after)
	return confirmed(l, result, err)
}

func (l *leader) IgnoreNext(ctx context.Context, slave uint64) error {
	return refusal(l, l.store.IgnoreNext(ctx, slave))
}

func (l *leader) Leave(ctx context.Context, slave uint64) error {
	ctx, cancel := l.deadline(ctx)
	defer cancel()
	if err := l.ledger.AwaitRecovery(ctx); err != nil {
		return err
	}
	return refusal(l, l.roster.Leave(ctx, slave))
}

func (l *leader) Rebalance(ctx context.Context) (kvmessage.Rebalancing, error) {
	plan, err := l.mover.Rebalance(ctx)
	if plan.Moved == 0 {
		return confirmed(l, plan, err)
	}
	return plan, refusal(l, err)
}

func (l *leader) AcceptLoss(ctx context.Context, slave uint64, dryRun bool) (kvmessage.Loss, error) {
	ctx, cancel := l.deadline(ctx)
	defer cancel()
	loss, err := l.roster.AcceptLoss(ctx, slave, dryRun)
	if dryRun {
		return confirmed(l, loss, err)
	}
	if err == nil {
		l.view.Clear()
		l.feed.Break()
		l.journal.NoteSlave(journal.Loss, slave, fmt.Sprintf("given up, with the last copy of %.0f%% of the ring", 100*loss.Share))
		l.cfg.Log.Warn().Uint64("id", slave).Float64("share", loss.Share).Msg("accepted the loss of a slave")
	}
	return loss, refusal(l, err)
}

// Held and Confirm are those of the seat. A master that is alone needs no lease.
func (l *leader) Held() bool { return l.seat == nil || l.seat.Held() }

func (l *leader) Confirm() error {
	if l.seat == nil {
		return nil
	}
	return l.seat.Confirm()
}

func (l *leader) deadline(ctx context.Context) (context.Context, context.CancelFunc) {
	return host.WithTimeout(ctx, l.cfg.Host.Clock, l.cfg.OpTimeout)
}
