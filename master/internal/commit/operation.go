package commit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/internal/wake"
	"github.com/tandemkv/tandem/kvmessage"
)

// ErrInterrupted reports an operation that failed only because a replica lost its link
// or was evicted. It may be run again.
var ErrInterrupted = errors.New("a replica was lost during the write")

// operation is a set of writes on its way through the ledger: voting, then decided, and
// settled once every participant has the decision on disk.
type operation struct {
	id       kv.Stamp
	epoch    uint64
	writes   []kv.Write
	earlier  []kv.Write // of a series: they are published, and no slave needs them
	mode     kvmessage.Mode
	parts    []part
	usual    [2]part        // spares parts an allocation
	decision kvmessage.Type // empty while voting
	unlock   func()         // frees the keys; nil for an operation of an earlier term
	answered wake.One       // called when the outcome may be told
	released atomic.Bool    // by its caller or by the ledger, but not yet by both
}

// newOperation reuses one if it can. They would be a third of the master's garbage, and
// each collection holds up every write in flight.
func (l *Ledger) newOperation(writes []kv.Write, unlock func()) *operation {
	op, ok := l.spare.Get().(*operation)
	if !ok {
		op = &operation{answered: wake.NewOne()}
	}
	op.writes, op.unlock = writes, unlock
	return op
}

// release is the last use of an operation by its caller, or by the ledger.
func (l *Ledger) release(op *operation) {
	if op.released.Swap(true) {
		*op = operation{answered: op.answered}
		l.spare.Put(op)
	}
}

// part is one participant's share of an operation.
type part struct {
	account *account
	size    int
	ready   bool
	refusal string
	settled bool // it has the decision on disk, never prepared, or has been evicted
}

func (op *operation) part(a *account) *part {
	for i := range op.parts {
		if op.parts[i].account == a {
			return &op.parts[i]
		}
	}
	return nil
}

func (op *operation) touches(arcs ring.Arcs) bool {
	return slices.ContainsFunc(op.writes, func(w kv.Write) bool { return arcs.Contains(ring.Hash(w.Key)) })
}

// Commit gives each write a version, and puts them all on their replicas or none. The
// caller has locked the keys. unlock is called when the outcome is certain, which after
// [kv.ErrOutcomeUnknown] is later than Commit's return.
func (l *Ledger) Commit(ctx context.Context, writes []kv.Write, unlock func()) error {
	return l.run(ctx, l.newOperation(writes, unlock))
}

// Reserve returns the first of n versions, for a series of writes to a locked key.
func (l *Ledger) Reserve(n int) (kv.Stamp, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.issue(n)
}

// CommitSeries is Commit for writes of one key, one after another, that have their versions.
func (l *Ledger) CommitSeries(ctx context.Context, series []kv.Write, unlock func()) error {
	last := len(series) - 1
	op := l.newOperation(series[last:], unlock)
	op.earlier = series[:last]
	return l.run(ctx, op)
}

// Expire is Commit for the deletes of expired keys, which no client has asked for.
func (l *Ledger) Expire(ctx context.Context, deletes []kv.Write, unlock func()) error {
	op := l.newOperation(deletes, unlock)
	op.mode = link.ModeExpiry
	return l.run(ctx, op)
}

func (l *Ledger) run(ctx context.Context, op *operation) error {
	if err := l.begin(ctx, op); err != nil {
		op.unlock()
		return err
	}
	select {
	case <-op.answered:
		defer l.release(op)
		return op.outcome()
	case <-ctx.Done():
	case <-l.over:
	}
	return l.abandon(op)
}

// begin sends the prepares, as soon as every replica can take them.
func (l *Ledger) begin(ctx context.Context, op *operation) error {
	hashes := make([]uint64, 0, 4)
	for _, w := range op.writes {
		hashes = append(hashes, ring.Hash(w.Key))
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for {
		passing, err := l.obstacle(hashes)
		if err == nil {
			break
		}
		if !passing || l.await(ctx) != nil {
			return err
		}
	}
	if ctx.Err() != nil {
		return errors.New("timed out before the write was sent")
	}
	id, err := l.issue(len(op.writes))
	if err != nil {
		return err
	}
	op.id, op.epoch, op.parts = id, l.ring.Epoch, op.usual[:0]
	for i := range op.writes {
		op.writes[i].Version = cmp.Or(op.writes[i].Version, id+kv.Stamp(i))
		l.assign(op, op.writes[i], hashes[i])
	}
	l.ops[id] = op
	l.sendPrepares(op)
	return nil
}

// assign adds a write to the share of each of its replicas, those catching up included.
func (l *Ledger) assign(op *operation, w kv.Write, hash uint64) {
	entry := link.Entry(w)
	for _, replica := range l.ring.RangeOf(hash).Replicas {
		a := l.accounts[replica.ID]
		p := op.part(a)
		if p == nil {
			op.parts = append(op.parts, part{account: a})
			p = &op.parts[len(op.parts)-1]
		}
		a.share, p.size = append(a.share, entry), p.size+w.Size()
	}
}

func (l *Ledger) sendPrepares(op *operation) {
	m := &l.prepare
	*m = kvmessage.KVMessage{Type: link.Prepare, Mode: op.mode, TPCOpId: link.OpID(op.id), Participants: m.Participants[:0]}
	for _, p := range op.parts {
		m.Participants = append(m.Participants, p.account.participant())
	}
	for _, p := range op.parts {
		a := p.account
		m.Entries, a.backlog = a.share, a.backlog+p.size
		a.send(m)
		clear(a.share)
		a.share = a.share[:0]
	}
}

// vote counts a participant's ready. The last one commits the operation.
func (l *Ledger) vote(op *operation, p *part) {
	p.ready = true
	if op.decision != "" || slices.ContainsFunc(op.parts, func(p part) bool { return !p.ready }) {
		return
	}
	// Readers see the writes before any slave can, and the keys' next prepares follow
	// this decision on every link.
	for i := range op.earlier {
		l.cfg.Publisher.Publish(op.earlier[i : i+1])
	}
	l.cfg.Publisher.Publish(op.writes)
	l.decide(op, kvmessage.Commit)
	op.answer()
}

// abort decides against an operation that is still voting.
func (l *Ledger) abort(op *operation) {
	if op.decision == "" {
		l.decide(op, kvmessage.Abort)
	}
}

func (l *Ledger) decide(op *operation, decision kvmessage.Type) {
	op.decision = decision
	for _, p := range op.parts {
		l.tell(p.account, op)
	}
}

// settle notes that a participant needs the decision no more.
func (l *Ledger) settle(op *operation, p *part) {
	if p.settled {
		return
	}
	p.settled = true
	p.account.backlog -= p.size
	if slices.ContainsFunc(op.parts, func(p part) bool { return !p.settled }) {
		return
	}
	delete(l.ops, op.id)
	switch {
	case op.unlock == nil:
		l.checkRecovered()
	case op.decision == kvmessage.Commit:
		l.cfg.Publisher.Retire(op.writes)
		l.release(op)
	default:
		// Only now is the abort certain. Until it was on every disk, a next master that
		// evicted the slaves which had it would have found the others prepared.
		op.answer()
	}
}

func (op *operation) answer() {
	op.unlock()
	op.answered.Call()
}

// outcome is for an operation that is answered.
func (op *operation) outcome() error {
	if op.decision == kvmessage.Commit {
		return nil
	}
	var refusals kv.Refusals
	for _, p := range op.parts {
		if p.refusal != "" {
			refusals = append(refusals, kv.Refusal{Slave: p.account.ID, Reason: p.refusal})
		}
	}
	if refusals == nil {
		return ErrInterrupted
	}
	return refusals
}

// abandon ends the wait for an operation whose time is up.
func (l *Ledger) abandon(op *operation) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	select {
	case <-op.answered:
		return op.outcome()
	default:
	}
	l.abort(op)
	select {
	case <-l.over:
		return fmt.Errorf("%w: the master's term ended during the write", kv.ErrOutcomeUnknown)
	default:
	}
	i := slices.IndexFunc(op.parts, func(p part) bool { return !p.ready && !p.settled })
	if i < 0 {
		i = slices.IndexFunc(op.parts, func(p part) bool { return !p.settled })
	}
	return fmt.Errorf("%w: slave %d has not answered in time", kv.ErrOutcomeUnknown, op.parts[i].account.ID)
}
