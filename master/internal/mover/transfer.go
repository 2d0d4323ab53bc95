package mover

import (
	"context"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/roster"
)

const (
	// maxLocked is how many keys are held at a time.
	maxLocked = 512
	// maxInstall is the size at which an install takes no further record.
	maxInstall = 4 << 20
)

// route is the way that records take.
type route struct {
	from, to uint64
	mode     kvmessage.Mode
}

// transfer copies the latest committed records of sorted keys, absences included. It
// returns how many values that took.
func (m *Mover) transfer(ctx context.Context, at *roster.Snapshot, r route, keys []kv.Key) (values int, err error) {
	for len(keys) > 0 {
		writes, err := m.transferFirst(ctx, at, r, keys[:min(len(keys), maxLocked)])
		if err != nil {
			return values, err
		}
		for _, w := range writes {
			if w.Exists() {
				values++
			}
		}
		keys = keys[len(writes):]
	}
	return values, nil
}

// transferFirst copies one or more of the first keys. While they are locked no write can
// come between the read and the install, so a copy never replaces anything newer.
func (m *Mover) transferFirst(ctx context.Context, at *roster.Snapshot, r route, keys []kv.Key) ([]kv.Write, error) {
	ctx, cancel := host.WithTimeout(ctx, m.Clock, m.Timeout)
	defer cancel()
	if err := m.Locks.Lock(ctx, keys); err != nil {
		return nil, err
	}
	unlock := func() { m.Locks.Unlock(keys) }

	// The source may not have applied the last commit yet.
	published := map[kv.Key]kv.Record{}
	for _, key := range keys {
		if record, ok := m.View.Published(key); ok {
			published[key] = record
		}
	}
	writes, err := at.Sessions[r.from].Fetch(ctx, m.Timeout, r.mode, keys...)
	if err != nil {
		unlock()
		return nil, err
	}
	for i, size := 0, 0; i < len(writes); i++ {
		if record, ok := published[writes[i].Key]; ok {
			writes[i].Record = record
		}
		if size += writes[i].Size(); size >= maxInstall {
			writes = writes[:i+1]
		}
	}
	return writes, m.Ledger.Install(ctx, r.to, at.Ring.Epoch, writes, unlock)
}

// install is for writes that nothing can race, and so need no locks.
func (m *Mover) install(ctx context.Context, at *roster.Snapshot, slave uint64, writes []kv.Write) error {
	ctx, cancel := host.WithTimeout(ctx, m.Clock, m.Timeout)
	defer cancel()
	return m.Ledger.Install(ctx, slave, at.Ring.Epoch, writes, func() {})
}
