package commit

import (
	"context"

	"github.com/tandemkv/tandem/internal/link"
)

// Cut has slaves keep their parts of a snapshot, and returns the errors of those that have
// not said so. The parts were chosen under the ring of epoch, and recovery is over.
//
// No write waits for it. Operations are decided under mu, and a slave applies one only when
// its link brings the commit. So messages that join all links in one hold of mu, behind the
// decisions so far, find every operation applied at all of these slaves or at none.
func (l *Ledger) Cut(ctx context.Context, epoch uint64, parts map[uint64]link.Cut) (failed map[uint64]error) {
	acks, failed := l.sendCut(epoch, parts)
	for slave, acked := range acks {
		if err := awaitAck(ctx, acked); err != nil {
			failed[slave] = err
		}
	}
	return failed
}

func (l *Ledger) sendCut(epoch uint64, parts map[uint64]link.Cut) (acks map[uint64]chan error, failed map[uint64]error) {
	acks, failed = map[uint64]chan error{}, map[uint64]error{}
	l.mu.Lock()
	defer l.mu.Unlock()
	id, err := l.issue(1)
	for slave, part := range parts {
		switch a := l.accounts[slave]; {
		case err != nil:
			failed[slave] = err
		case l.ring.Epoch != epoch || a.link == nil:
			failed[slave] = ErrStale
		default:
			cut := link.WithBody(link.CutReq, part)
			cut.TPCOpId, acks[slave] = link.OpID(id), make(chan error, 1)
			a.link.acks[id] = acks[slave]
			a.send(&cut)
		}
	}
	return acks, failed
}

// awaitAck prefers an answer that has come, lest one silent slave get the others blamed.
func awaitAck(ctx context.Context, acked chan error) error {
	select {
	case err := <-acked:
		return err
	case <-ctx.Done():
	}
	if len(acked) > 0 {
		return <-acked
	}
	return context.Cause(ctx)
}
