package slave

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tpclog"
)

// A bare participant's coordinator may never decide, so its doubts are bounded.
const (
	maxDoubts     = 1_024
	maxDoubtBytes = 64 << 20
	roomTimeout   = 3 * time.Second
)

var (
	errNeedsOpID = errors.New("a slave without a master takes writes only by two-phase commit: give a TPCOpId")
	errOpIDInUse = errors.New("another operation with this TPCOpId is in doubt")
	errDoubts    = fmt.Errorf("too much is in doubt: the limit is %d operations and %d MiB", maxDoubts, maxDoubtBytes>>20)
)

// handleBare plays the classic exchange of two-phase commit with whoever connects.
func (s *Slave) handleBare(ctx context.Context, p *participant, req *kvmessage.KVMessage) kvmessage.KVMessage {
	switch req.Type {
	case kvmessage.GetReq:
		if err := s.cfg.limits().Check(kv.UserKey(req.Key), nil); err != nil {
			return kv.Failure(err)
		}
		return p.get(ctx, s.cfg.Host.Clock, req.Key, 0)
	case kvmessage.PutReq, kvmessage.DelReq:
		if len(req.Key) == 0 {
			return kv.Failure(kv.ErrEmptyKey)
		}
		if req.TPCOpId == "" {
			return kv.Failure(errNeedsOpID)
		}
		if reason := s.vote(ctx, p, req); reason != "" {
			return kvmessage.KVMessage{Type: kvmessage.Abort, Message: reason, TPCOpId: req.TPCOpId}
		}
		return kvmessage.KVMessage{Type: kvmessage.Ready, TPCOpId: req.TPCOpId}
	case kvmessage.Commit:
		return p.decideLabelled(tpclog.Commit, req.TPCOpId)
	case kvmessage.Abort:
		return p.decideLabelled(tpclog.Abort, req.TPCOpId)
	}
	return kv.Failure(kvmessage.ErrFormat)
}

// vote durably prepares a write, or returns the reason to abort.
func (s *Slave) vote(ctx context.Context, p *participant, req *kvmessage.KVMessage) (reason string) {
	if s.takeIgnoreNext() {
		return ignored(s.id())
	}
	ctx, cancel := host.WithTimeout(ctx, s.cfg.Host.Clock, roomTimeout)
	defer cancel()
	w := kv.Write{Key: kv.UserKey(req.Key), Record: kv.Record{Value: req.Value}}
	err := s.cfg.limits().Check(w.Key, w.Value)
	if err == nil {
		err = s.markBare(ctx)
	}
	if err == nil {
		err = p.awaitRoom(ctx, noProgress)
	}
	if err == nil {
		err = p.prepareLabelled(req.TPCOpId, w)
	}
	if err != nil {
		return kv.Failure(err).Message
	}
	if _, err := p.sync(); err != nil {
		return kvmessage.IOError
	}
	return ""
}

// markBare keeps the directory out of any cluster, which would delete its records.
func (s *Slave) markBare(ctx context.Context) error {
	if s.identity.Load().Bare {
		return nil
	}
	if err := s.turn.Acquire(ctx, 1); err != nil {
		return err
	}
	defer s.turn.Release(1)
	return s.save(func(id *identity) { id.Bare = true })
}

// prepareLabelled is prepare for an operation known by a coordinator's text. Its stamp
// is its position in the log.
func (p *participant) prepareLabelled(label string, w kv.Write) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	doubts, size := p.state.InDoubt(), len(label)+w.Size()
	for _, op := range doubts {
		if old := op.Writes[0]; op.Label == label {
			if old.Key == w.Key && old.Exists() == w.Exists() && bytes.Equal(old.Value, w.Value) {
				return nil // a repeat
			}
			return errOpIDInUse
		}
		size += len(op.Label) + op.Writes[0].Size()
	}
	if len(doubts) >= maxDoubts || size > maxDoubtBytes {
		return errDoubts
	}
	if err := p.free([]kv.Write{w}); err != nil {
		return err
	}
	if !w.Exists() {
		// A damaged record can be deleted.
		if old, err := p.store.Get(w.Key); p.check(err) == nil && !old.Exists() {
			return kv.ErrNotFound
		}
	}
	position, _ := p.log.End()
	w.Version = kv.Stamp(position + 1)
	p.append(&tpclog.Record{Kind: tpclog.Prepare, Op: kv.Operation{ID: w.Version, Label: label, Writes: []kv.Write{w}}})
	return nil
}

func (p *participant) decideLabelled(decision tpclog.Kind, label string) kvmessage.KVMessage {
	doubts := p.inDoubt()
	if i := slices.IndexFunc(doubts, func(op kv.Operation) bool { return op.Label == label }); i >= 0 {
		p.decide(decision, []kv.Stamp{doubts[i].ID})
	}
	// A repeat syncs too: the first decision may still be on its way to the disk.
	if _, err := p.sync(); err != nil {
		return ioError()
	}
	return kvmessage.KVMessage{Type: kvmessage.Ack, TPCOpId: label}
}
