package slave

import (
	"context"
	"errors"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/kvserver"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/relay"
	"github.com/tandemkv/tandem/kvmessage"
)

var errOnlyLink = errors.New("a slave in a cluster takes two-phase commit only from its master")

// serve answers whatever arrives at the slave's port outside a link.
func (s *Slave) serve(ctx context.Context, req *kvmessage.KVMessage, room *kvserver.Room) kvmessage.KVMessage {
	if forMaster, _ := relay.ForMaster(req); forMaster && !s.cfg.bare() {
		return s.relay(ctx, req, room)
	}
	reply := s.handle(ctx, req)
	if reply.Value != nil || reply.Entries != nil { // only reads return records
		return room.Fit(reply)
	}
	return reply
}

// handle answers what is for this slave itself.
func (s *Slave) handle(ctx context.Context, req *kvmessage.KVMessage) kvmessage.KVMessage {
	switch {
	case req.Type == link.Identify:
		return s.identify()
	case req.Type == kvmessage.IgnoreNext:
		s.ignoreNext.Store(true)
		return kv.Success()
	case s.cfg.bare():
		return s.withFiles(func(p *participant) kvmessage.KVMessage { return s.handleBare(ctx, p, req) })
	case req.Type == kvmessage.GetReq && req.Mode == kvmessage.ModeLocal:
		return s.readLocal(ctx, req.Key)
	case req.Type == kvmessage.GetReq && req.Mode == kvmessage.ModeStale:
		return s.router.Stale(ctx, req.Key)
	case req.Type == kvmessage.LocateReq && req.Mode == kvmessage.ModeTrace && len(req.Key) > 0:
		return s.router.Trace(ctx, req.Key)
	}
	switch req.Type {
	case kvmessage.FingersReq:
		return s.router.Fingers()
	case link.Probe:
		return s.router.Probed(req)
	case link.Route:
		return s.router.Routed(ctx, req)
	case link.Recall:
		return link.WithBody(kvmessage.Resp, s.identity.Load().Ring)
	case link.Summon:
		return s.heed(req)
	case link.Expect:
		return s.identity.Load().expectation().Meet(req)
	case kvmessage.Register, link.Join:
		return s.refer()
	case kvmessage.PutReq, kvmessage.DelReq, kvmessage.Commit, kvmessage.Abort:
		return kv.Failure(errOnlyLink)
	}
	return s.withFiles(func(p *participant) kvmessage.KVMessage { return p.answerMaster(req) })
}

func (s *Slave) withFiles(answer func(*participant) kvmessage.KVMessage) kvmessage.KVMessage {
	if p := s.participant.Load(); p != nil {
		return answer(p)
	}
	return ioError()
}

func (s *Slave) readLocal(ctx context.Context, key []byte) kvmessage.KVMessage {
	return s.withFiles(func(p *participant) kvmessage.KVMessage { return p.get(ctx, s.cfg.Host.Clock, key, doubtWait) })
}

func (p *participant) answerMaster(req *kvmessage.KVMessage) kvmessage.KVMessage {
	switch req.Type {
	case link.Fetch:
		return p.fetch(req)
	case link.Walk:
		return p.query(req, p.scan)
	case link.List:
		return p.query(req, p.list)
	case link.ExpiringReq:
		return p.query(req, p.expiring)
	case link.CensusReq:
		return p.query(req, p.census)
	case link.CutPage, link.CutEnd:
		return p.answerCut(req)
	case link.UsageReq:
		return p.usage()
	}
	return kv.Failure(kvmessage.ErrFormat)
}

// takeIgnoreNext reports whether this is the write to vote abort on.
func (s *Slave) takeIgnoreNext() bool { return s.ignoreNext.Load() && s.ignoreNext.Swap(false) }
