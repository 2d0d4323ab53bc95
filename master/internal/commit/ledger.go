// Package commit is the master's side of two-phase commit.
//
// An operation is committed at the moment when every participant has it on disk, so the
// master logs nothing. It must only remember, until each participant has acknowledged,
// what it has decided; if it dies first, [Resolve] reaches the same decision from the
// slaves' logs. That memory is the Ledger. It does no I/O: votes come in through
// [Link.Receive], and messages go out through a [Sender].
package commit

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/internal/wake"
	"github.com/tandemkv/tandem/kvmessage"
)

const (
	// decisionDelay is how long a commit waits for a prepare to ride with.
	decisionDelay = 5 * time.Millisecond

	// maxBacklog is how many bytes a slave may owe an acknowledgement for.
	maxBacklog = 32 << 20
)

// Publisher shows committed writes to readers until the replicas do.
type Publisher interface {
	Publish([]kv.Write)
	Retire([]kv.Write)
}

// Config describes a ledger, which serves one term.
type Config struct {
	Term       uint64
	TermLength uint64 // the stamps that the term may issue
	MinSlaves  int
	Clock      host.Clock
	Publisher  Publisher
}

// Ledger is safe for concurrent use.
type Ledger struct {
	cfg       Config
	spent     wake.One
	over      chan struct{} // closed when the term has ended
	changed   wake.All      // when a writer that is waiting, or Drain, should look again
	recovered atomic.Bool
	refusing  atomic.Bool // some account has a refusal
	spare     sync.Pool   // of *operation

	// mu also orders all that is sent, so each link sees one history.
	mu       sync.Mutex
	ring     *ring.Ring
	accounts map[uint64]*account // one for each member
	ops      map[kv.Stamp]*operation
	issued   uint64
	prepare  kvmessage.KVMessage // reused
	timer    host.Timer          // non-nil while commits are waiting for it
}

// New returns a ledger that takes no writes until it has been given Recover.
func New(cfg Config, r *ring.Ring) *Ledger {
	l := &Ledger{cfg: cfg, spent: wake.NewOne(), over: make(chan struct{}), accounts: map[uint64]*account{}, ops: map[kv.Stamp]*operation{}}
	l.Adopt(r)
	return l
}

// Spent delivers when the term has run out of stamps.
func (l *Ledger) Spent() <-chan struct{} { return l.spent }

// End fails whatever waits, since the links are closed and will bring nothing more.
func (l *Ledger) End() { close(l.over) }

var errSpent = errors.New("the master's term is ending")

// issue returns the first of n new stamps.
func (l *Ledger) issue(n int) (kv.Stamp, error) {
	if l.issued+uint64(n) >= l.cfg.TermLength {
		l.spent.Call()
		return 0, errSpent
	}
	first := l.nextStamp()
	l.issued += uint64(n)
	return first, nil
}

func (l *Ledger) nextStamp() kv.Stamp { return kv.NewStamp(l.cfg.Term, l.issued+1) }

// Adopt acts on a ring, which must be on disk. Each slave is sent it ahead of any
// operation of its epoch, and those that it no longer has are waited for no more.
func (l *Ledger) Adopt(r *ring.Ring) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.ring = r
	for id, a := range l.accounts {
		if !r.Has(a.Participant) {
			delete(l.accounts, id)
			l.evict(a)
		}
	}
	announcement := link.WithBody(link.NewRing, r)
	for _, m := range r.Members {
		if a := l.accounts[m.ID]; a == nil {
			l.accounts[m.ID] = &account{Progress: kv.Progress{Participant: m.Participant}}
		} else {
			a.send(&announcement)
		}
	}
	l.changed.Call()
}

// Refuse names the slaves that are down and cannot be evicted, with the reason for each.
// Writes that need one fail at once, where otherwise they would wait.
func (l *Ledger) Refuse(reasons map[uint64]string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for id, a := range l.accounts {
		if a.refusal != reasons[id] {
			a.refusal = reasons[id]
			l.changed.Call()
		}
	}
	l.refusing.Store(len(reasons) > 0)
}

// Witness notes how far slaves are known to have got.
func (l *Ledger) Witness(list []kv.Progress) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, p := range list {
		if a := l.accounts[p.ID]; a != nil && a.Participant == p.Participant {
			a.Position = max(a.Position, p.Position)
		}
	}
}

// Position returns how much of its log a member is known to have acknowledged.
func (l *Ledger) Position(id uint64) uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.accounts[id].Position
}

// Progress is Position for every member.
func (l *Ledger) Progress() []kv.Progress {
	l.mu.Lock()
	defer l.mu.Unlock()
	list := make([]kv.Progress, len(l.ring.Members))
	for i, m := range l.ring.Members {
		list[i] = l.accounts[m.ID].Progress
	}
	return list
}

// Unsettled counts the operations whose decision is not on every participant's disk.
func (l *Ledger) Unsettled() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.ops)
}

// Drain waits until the operations on some arcs that began before an epoch are settled.
func (l *Ledger) Drain(ctx context.Context, arcs ring.Arcs, epoch uint64) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.ring.Epoch < epoch || l.anyUnsettled(arcs, epoch) {
		if err := l.await(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (l *Ledger) anyUnsettled(arcs ring.Arcs, epoch uint64) bool {
	for _, op := range l.ops {
		if op.epoch < epoch && op.touches(arcs) {
			return true
		}
	}
	return false
}

// Quiesce waits until every operation is settled.
func (l *Ledger) Quiesce(ctx context.Context) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for len(l.ops) > 0 {
		if err := l.await(ctx); err != nil {
			return err
		}
	}
	return nil
}

// await releases mu until something has changed.
func (l *Ledger) await(ctx context.Context) error {
	changed := l.changed.Next()
	l.mu.Unlock()
	defer l.mu.Lock()
	select {
	case <-changed:
		return nil
	case <-l.over:
		return errSpent
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
