package slave

import (
	"context"
	"errors"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/kvserver"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
)

var errAskMaster = errors.New("this is a slave, which answers only local reads: send the request to the master")

// serve answers whatever arrives at the slave's port outside a link.
func (s *Slave) serve(ctx context.Context, req *kvmessage.KVMessage, room *kvserver.Room) kvmessage.KVMessage {
	reply := s.handle(ctx, req)
	if reply.Value != nil || reply.Entries != nil { // only reads return records
		return room.Fit(reply)
	}
	return reply
}

func (s *Slave) handle(ctx context.Context, req *kvmessage.KVMessage) kvmessage.KVMessage {
	switch req.Type {
	case link.Identify:
		return s.identify()
	case kvmessage.IgnoreNext:
		s.ignoreNext.Store(true)
		return kv.Success()
	}
	p := s.participant.Load()
	switch {
	case p == nil:
		return ioError()
	case s.cfg.bare():
		return s.handleBare(ctx, p, req)
	}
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
	case link.UsageReq:
		return p.usage()
	case kvmessage.GetReq:
		if req.Mode != kvmessage.ModeLocal {
			return kv.Failure(errAskMaster)
		}
		if len(req.Key) == 0 {
			return kv.Failure(kv.ErrEmptyKey)
		}
		return p.get(ctx, s.cfg.Host.Clock, req.Key, doubtWait)
	case kvmessage.PutReq, kvmessage.DelReq, kvmessage.Commit, kvmessage.Abort, kvmessage.StatusReq, kvmessage.LocateReq,
		kvmessage.ReadReq, kvmessage.TxnReq, kvmessage.ScanReq, kvmessage.CountReq,
		kvmessage.VerifyReq, kvmessage.LeaveReq, kvmessage.RebalanceReq, kvmessage.AcceptLossReq:
		return kv.Failure(errAskMaster)
	}
	return kv.Failure(kvmessage.ErrFormat)
}

// takeIgnoreNext reports whether this is the write to vote abort on.
func (s *Slave) takeIgnoreNext() bool { return s.ignoreNext.Load() && s.ignoreNext.Swap(false) }
