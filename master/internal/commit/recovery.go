package commit

import (
	"context"
	"maps"
	"slices"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
)

// Resolution is the fate of an operation that an earlier master left in doubt.
type Resolution struct {
	ID           kv.Stamp
	Decision     kvmessage.Type
	Participants []uint64 // those still in the ring
}

// Resolve decides what is in doubt, from the report of every member. Among an
// operation's participants that are still in the ring: if one has committed it, or all
// have prepared it, it commits. One that has no record of it has aborted it or never
// prepared it, since a commit is forgotten only when nobody holds it in doubt.
func Resolve(r *ring.Ring, reports map[uint64]link.Report) []Resolution {
	doubts := map[kv.Stamp]link.Doubt{}
	prepared := map[kv.Stamp]int{}
	committed := map[kv.Stamp]bool{}
	for _, report := range reports {
		for _, doubt := range report.InDoubt {
			doubts[doubt.ID] = doubt
			prepared[doubt.ID]++
		}
		for _, id := range report.Committed {
			committed[id] = true
		}
	}
	var resolutions []Resolution
	for _, id := range slices.Sorted(maps.Keys(doubts)) {
		resolution := Resolution{ID: id, Decision: kvmessage.Abort}
		for _, p := range doubts[id].Participants {
			if r.Has(p.Participant) {
				resolution.Participants = append(resolution.Participants, p.ID)
			}
		}
		if committed[id] || prepared[id] == len(resolution.Participants) {
			resolution.Decision = kvmessage.Commit
		}
		resolutions = append(resolutions, resolution)
	}
	return resolutions
}

// Recover carries out the resolutions. Writes begin when all of them are on disk.
func (l *Ledger) Recover(resolutions []Resolution) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, r := range resolutions {
		op := &operation{id: r.ID}
		for _, id := range r.Participants {
			op.parts = append(op.parts, part{account: l.accounts[id]})
		}
		l.ops[op.id] = op
		l.decide(op, r.Decision)
	}
	l.checkRecovered()
	l.changed.Call()
}

func (l *Ledger) checkRecovered() { l.recovered.Store(len(l.ops) == 0) }

// Recovered reports whether every operation of the earlier terms is settled.
func (l *Ledger) Recovered() bool { return l.recovered.Load() }

// AwaitRecovery returns nil once they are.
func (l *Ledger) AwaitRecovery(ctx context.Context) error {
	if l.Recovered() {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for !l.Recovered() {
		if l.await(ctx) != nil {
			return ErrRecovering
		}
	}
	return nil
}
