package master

import (
	"context"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
)

// OpenSnapshot needs the lease, since a deposed leader's slaves may lack the latest writes.
func (l *leader) OpenSnapshot(ctx context.Context) (kvmessage.Snapshot, error) {
	snapshot, err := l.store.OpenSnapshot(ctx)
	return confirmed(l, snapshot, err)
}

// ReadSnapshot needs none: a snapshot never changes.
func (l *leader) ReadSnapshot(ctx context.Context, at kvmessage.SnapshotCursor) (kv.Page, error) {
	return l.store.ReadSnapshot(ctx, at)
}

func (l *leader) CloseSnapshot(ctx context.Context, snapshot kvmessage.Snapshot) {
	l.store.CloseSnapshot(ctx, snapshot)
}

func (l *leader) BeginRestore(ctx context.Context, r kvmessage.Restoration) error {
	return refusal(l, l.store.BeginRestore(ctx, r))
}

func (l *leader) Restore(ctx context.Context, r kvmessage.Restoration, records []kv.Write) error {
	return refusal(l, l.store.Restore(ctx, r, records))
}

func (l *leader) EndRestore(ctx context.Context, r kvmessage.Restoration) error {
	return refusal(l, l.store.EndRestore(ctx, r))
}
