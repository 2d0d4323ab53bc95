package commit

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
)

// ErrStale reports an install that was worked out for another ring or link.
var ErrStale = errors.New("the ring or the link has changed")

// Sender delivers messages in order, without blocking. It keeps no reference to them.
type Sender interface {
	Send(*kvmessage.KVMessage) int64
}

// account is the ledger's dealings with one participant.
type account struct {
	kv.Progress
	link    *Link  // nil while the slave is down
	refusal string // why it will stay down
	backlog int
	share   []kvmessage.Entry // of the operation that is being sent
}

// Link is one connection to a participant. Nothing is sent twice on a link, and no
// prepare on a later one; what a lost link leaves undecided is aborted.
type Link struct {
	ledger  *Ledger
	account *account
	sender  Sender
	commits []uint64                // decided, and waiting to ride with the next message
	acks    map[kv.Stamp]chan error // of the installs and cuts that are on their way
}

func (a *account) participant() kvmessage.Participant {
	return kvmessage.Participant{ID: a.ID, Admitted: a.Admitted, Position: a.Position}
}

// send puts m on the link, if there is one, behind every decision made so far.
func (a *account) send(m *kvmessage.KVMessage) {
	if a.link != nil {
		a.link.sendCommits()
		a.link.sender.Send(m)
	}
}

func (k *Link) sendCommits() {
	if len(k.commits) > 0 {
		k.sender.Send(&kvmessage.KVMessage{Type: kvmessage.Commit, Ops: k.commits})
		k.commits = k.commits[:0]
	}
}

// tell has a decision delivered. A caller waits on an abort, but none on a commit.
func (l *Ledger) tell(a *account, op *operation) {
	switch {
	case a.link == nil: // Attach will
	case op.decision == kvmessage.Abort:
		a.send(&kvmessage.KVMessage{Type: kvmessage.Abort, Ops: []uint64{uint64(op.id)}})
	default:
		a.link.commits = append(a.link.commits, uint64(op.id))
		if l.timer == nil {
			l.timer = l.cfg.Clock.AfterFunc(decisionDelay, l.sendCommits)
		}
	}
}

func (l *Ledger) sendCommits() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.timer = nil
	for _, a := range l.accounts {
		if a.link != nil {
			a.link.sendCommits()
		}
	}
}

// owed calls f, oldest first, with each operation that a participant has not settled.
func (l *Ledger) owed(a *account, f func(*operation, *part)) {
	for _, id := range slices.Sorted(maps.Keys(l.ops)) {
		op := l.ops[id]
		if p := op.part(a); p != nil && !p.settled {
			f(op, p)
		}
	}
}

// Attach gives a member, which has the ring of the given epoch, a link. The decisions
// that it has not acknowledged go first.
func (l *Ledger) Attach(id, epoch uint64, sender Sender) *Link {
	l.mu.Lock()
	defer l.mu.Unlock()
	a := l.accounts[id]
	a.link = &Link{ledger: l, account: a, sender: sender, acks: map[kv.Stamp]chan error{}}
	if epoch != l.ring.Epoch {
		announcement := link.WithBody(link.NewRing, l.ring)
		a.send(&announcement)
	}
	l.owed(a, func(op *operation, _ *part) {
		if op.decision != "" {
			l.tell(a, op)
		}
	})
	l.changed.Call()
	return a.link
}

// Detach ends the link. The slave may or may not have what it has not voted on.
func (k *Link) Detach() {
	l := k.ledger
	l.mu.Lock()
	defer l.mu.Unlock()
	k.close()
	l.owed(k.account, func(op *operation, p *part) {
		if !p.ready {
			l.abort(op)
		}
	})
}

func (k *Link) close() {
	k.account.link = nil
	for id, acked := range k.acks {
		delete(k.acks, id)
		acked <- ErrStale
	}
}

// evict stops waiting for a participant. What it was voting on is aborted even if it was
// ready, so that no write is acknowledged with a copy that has already been given up.
func (l *Ledger) evict(a *account) {
	if a.link != nil {
		a.link.close()
	}
	l.owed(a, func(op *operation, p *part) {
		l.abort(op)
		l.settle(op, p)
	})
}

// Receive takes a message from the slave.
func (k *Link) Receive(m *kvmessage.KVMessage) {
	l, a := k.ledger, k.account
	l.mu.Lock()
	defer l.mu.Unlock()
	a.Position = max(a.Position, m.Position)
	on := func(id kv.Stamp, f func(*operation, *part)) {
		if op := l.ops[id]; op != nil {
			if p := op.part(a); p != nil && !p.settled {
				f(op, p)
			}
		}
	}
	switch m.Type {
	case kvmessage.Ready:
		for _, id := range m.Ops {
			on(kv.Stamp(id), l.vote)
		}
	case kvmessage.Abort:
		if id, err := link.ParseOpID(m.TPCOpId); err == nil {
			on(id, func(op *operation, p *part) {
				p.refusal = m.Message
				l.abort(op)
				l.settle(op, p) // it has prepared nothing, and never will
			})
		}
		l.changed.Call()
	case kvmessage.Ack:
		for _, id := range m.Ops {
			on(kv.Stamp(id), l.settle)
			if acked, ok := k.acks[kv.Stamp(id)]; ok {
				delete(k.acks, kv.Stamp(id))
				acked <- nil
			}
		}
		l.changed.Call()
	}
}

// Ping asks for a sign of life. It also tells the slave which commits it may forget, and
// how far the others have got.
func (k *Link) Ping() {
	l, a := k.ledger, k.account
	l.mu.Lock()
	defer l.mu.Unlock()
	ping := kvmessage.KVMessage{Type: link.Ping}
	if l.recovered.Load() {
		ping.Floor = uint64(l.nextStamp())
		for id, op := range l.ops {
			if op.part(a) != nil {
				ping.Ops = append(ping.Ops, uint64(id))
			}
		}
		for _, other := range l.accounts {
			ping.Participants = append(ping.Participants, other.participant())
		}
	}
	a.send(&ping)
}

// Install has a slave store records, outside any operation, unless the ring has moved on
// from epoch. The caller has locked the keys. unlock is called as soon as the records
// have their place on the link, and Install returns when they are on the slave's disk.
func (l *Ledger) Install(ctx context.Context, slave, epoch uint64, writes []kv.Write, unlock func()) error {
	acked := make(chan error, 1)
	err := l.sendInstall(slave, epoch, link.Entries(writes), acked)
	if unlock(); err != nil {
		return err
	}
	return awaitAck(ctx, acked)
}

// Flush returns when a slave's reads see every write that had committed at the call.
func (l *Ledger) Flush(ctx context.Context, slave, epoch uint64) error {
	l.mu.Lock()
	idle := epoch == l.ring.Epoch && l.accounts[slave].backlog == 0
	l.mu.Unlock()
	if idle {
		return nil
	}
	return l.Install(ctx, slave, epoch, nil, func() {}) // it follows the commits on the link
}

func (l *Ledger) sendInstall(slave, epoch uint64, entries []kvmessage.Entry, acked chan error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	a := l.accounts[slave]
	if epoch != l.ring.Epoch || a.link == nil {
		return ErrStale
	}
	id, err := l.issue(1)
	if err != nil {
		return err
	}
	a.link.acks[id] = acked
	a.send(&kvmessage.KVMessage{Type: link.Install, TPCOpId: link.OpID(id), Entries: entries})
	return nil
}
