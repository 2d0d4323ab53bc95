package peer

import (
	"context"
	"time"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
)

// CutPage is Scan for the slave's part of a snapshot.
func (s *Session) CutPage(ctx context.Context, timeout time.Duration, at kvmessage.SnapshotCursor) (kv.Page, error) {
	reply, err := s.call(ctx, timeout, new(link.WithBody(link.CutPage, at)))
	if err != nil {
		return kv.Page{}, err
	}
	records, err := link.Writes(&reply)
	return kv.Page{Records: records, Next: kv.Key(reply.Key)}, err
}

// EndCut lets the slave drop its part of a snapshot. One that does not hear drops it later.
func (s *Session) EndCut(ctx context.Context, timeout time.Duration, id string) {
	_, _ = s.calls.CallBy(ctx, time.Now().Add(timeout), new(link.WithBody(link.CutEnd, kvmessage.SnapshotCursor{ID: id})))
}
