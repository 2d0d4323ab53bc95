package master

import (
	"cmp"
	"context"
	"errors"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/door"
)

// lease is what shows that no other master has begun to serve.
type lease interface {
	Held() bool
	Confirm() error
}

// leased is the store of a master that has standbys. It checks the lease after a value has
// been read and not before, since the process may be paused at any point.
type leased struct {
	store door.Store
	lease lease
}

func confirmed[T any](l lease, value T, err error) (T, error) {
	if lapse := l.Confirm(); lapse != nil {
		var nothing T
		return nothing, lapse
	}
	return value, err
}

// refusal is confirmed for the error of a change, which needs no lease if it may have been made.
func refusal(l lease, err error) error {
	if err == nil || errors.Is(err, kv.ErrOutcomeUnknown) {
		return err
	}
	return cmp.Or(l.Confirm(), err)
}

func (s leased) Peek(key kv.Key) (kv.Record, bool) {
	record, known := s.store.Peek(key)
	return record, known && s.lease.Held()
}

func (s leased) Get(ctx context.Context, key kv.Key) (kv.Record, error) {
	record, err := s.store.Get(ctx, key)
	return confirmed(s.lease, record, err)
}

func (s leased) GetMany(ctx context.Context, keys []kv.Key) ([]kv.Record, error) {
	records, err := s.store.GetMany(ctx, keys)
	return confirmed(s.lease, records, err)
}

// Commit needs no lease for a write that the replicas have taken: a next master writes
// nothing until each range has a replica that refuses this one. Any other answer, a failed
// condition too, comes from this master's own state.
func (s leased) Commit(ctx context.Context, txn kv.Txn) (kv.Stamp, error) {
	version, err := s.store.Commit(ctx, txn)
	if err == nil && version != 0 || errors.Is(err, kv.ErrOutcomeUnknown) {
		return version, err
	}
	return confirmed(s.lease, version, err)
}

func (s leased) Scan(ctx context.Context, q kvmessage.Query) (kv.Page, error) {
	page, err := s.store.Scan(ctx, q)
	return confirmed(s.lease, page, err)
}

func (s leased) Count(ctx context.Context, q kvmessage.Query) (int64, error) {
	keys, err := s.store.Count(ctx, q)
	return confirmed(s.lease, keys, err)
}
