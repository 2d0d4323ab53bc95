package mover

import (
	"context"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
)

// progress adds up a slave's passes, from when it lacks a range until it lacks none.
type progress struct {
	kvmessage.Copy
	over bool
}

// Progress returns how a slave's current or latest catching up has gone.
func (m *Mover) Progress(slave kv.Participant) kvmessage.Copy {
	m.mu.Lock()
	defer m.mu.Unlock()
	if p := m.progress[slave]; p != nil {
		return p.Copy
	}
	return kvmessage.Copy{}
}

// beginProgress estimates a pass's work from how densely one of its sources is filled.
func (m *Mover) beginProgress(ctx context.Context, p *pass) {
	at := m.Roster.Snapshot()
	var records float64
	if source, ok := liveSource(at, at.Ring.RangeOf(p.Arcs[0].End)); ok {
		if usage, err := at.Sessions[source].Usage(ctx, m.Timeout); err == nil {
			records = float64(usage.Keys) * p.Arcs.Share() / at.Ring.Held(source).Share()
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	sum := m.progress[p.target]
	if sum == nil || sum.over {
		sum = &progress{}
		m.progress[p.target] = sum
	}
	sum.Total = sum.Compared + int64(records)
}

func (m *Mover) addProgress(slave kv.Participant, more kvmessage.Copy) {
	m.mu.Lock()
	defer m.mu.Unlock()
	p := m.progress[slave]
	p.Compared += more.Compared
	p.Fetched += more.Fetched
	p.Total = max(p.Total, p.Compared)
}

func (m *Mover) tidyProgress(r *ring.Ring) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for slave, p := range m.progress {
		if !r.Has(slave) {
			delete(m.progress, slave)
		} else if !r.Lacks(slave.ID) {
			p.Total, p.over = p.Compared, true
		}
	}
}
