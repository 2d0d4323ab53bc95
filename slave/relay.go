package slave

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/kvserver"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/pipeline"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/slave/internal/dialer"
)

const (
	// relaySlack is how much longer than its own deadline the master is given to answer.
	relaySlack = 2 * time.Second
	// censusTimeout is for the requests that visit every key.
	censusTimeout = 5 * time.Minute

	smallReply = 4 << 10
)

var errNoMaster = errors.New("this slave has not heard from a master yet")

// relayed reports whether req is for the master, and whether it may change anything.
func relayed(req *kvmessage.KVMessage) (forMaster, writes bool) {
	switch req.Type {
	case kvmessage.GetReq, kvmessage.LocateReq:
		return req.Mode == "", false
	case kvmessage.ReadReq, kvmessage.ScanReq, kvmessage.CountReq, kvmessage.StatusReq, kvmessage.VerifyReq,
		kvmessage.WatchReq, kvmessage.SubscribersReq:
		return true, false
	case kvmessage.PutReq, kvmessage.DelReq:
		return req.TPCOpId == "", true
	case kvmessage.IgnoreNext:
		return req.Message != "", true // it names a slave
	case kvmessage.TxnReq, kvmessage.LeaveReq, kvmessage.RebalanceReq, kvmessage.AcceptLossReq,
		kvmessage.PublishReq, kvmessage.SubscribeReq, kvmessage.UnsubscribeReq:
		return true, true
	}
	return false, false
}

// relay passes a client's request on to the master, and returns its reply.
func (s *Slave) relay(ctx context.Context, req *kvmessage.KVMessage, writes bool, room *kvserver.Room) kvmessage.KVMessage {
	switch {
	case !writes:
		return room.Fit(s.askMaster(ctx, *req, false))
	case req.Type != kvmessage.TxnReq:
		return s.askMaster(ctx, *req, true)
	}
	// The reply to a write cannot be asked for again, so the master is told how much room
	// there is, and does nothing if that is too little.
	for txn, size := *req, smallReply; room.Reserve(size); {
		txn.Body = link.WithBody(txn.Type, link.Room{Bytes: size}).Body
		reply := s.askMaster(ctx, txn, true)
		needed, err := link.Body[link.Room](&reply)
		if reply.Code != link.CodeAgain || err != nil {
			return reply
		}
		size = max(needed.Bytes, min(2*size, kv.MaxOperationBytes))
	}
	return kvmessage.KVMessage{}
}

func (s *Slave) askMaster(ctx context.Context, req kvmessage.KVMessage, writes bool) kvmessage.KVMessage {
	id := s.identity.Load()
	if id.Ring == nil {
		return kv.Failure(errNoMaster)
	}
	to := dialer.Target{Addr: id.Master.Clients, Expect: link.Expectation{Cluster: id.Ring.Cluster}}
	if req.Type == kvmessage.WatchReq { // these wait, and must not fill the others' window
		to.Lane = string(req.Type)
	}
	timeout := id.Master.OpTimeout + relaySlack
	if req.Type == kvmessage.CountReq || req.Type == kvmessage.RebalanceReq {
		timeout = censusTimeout
	}
	reply, err := s.toMaster.Call(ctx, to, timeout, req)
	switch {
	case err == nil:
		return reply
	case writes && !errors.Is(err, pipeline.ErrNotSent):
		return kv.Failure(fmt.Errorf("%w: the master at %s has not answered (%w)", kv.ErrOutcomeUnknown, to.Addr, err))
	case req.Type == kvmessage.GetReq:
		return kv.Failure(fmt.Errorf("cannot reach the master at %s (%w); `get --stale` reads without it", to.Addr, err))
	}
	return kv.Failure(fmt.Errorf("cannot reach the master at %s (%w)", to.Addr, err))
}

// refer tells a slave that has tried to register here where the master is.
func (s *Slave) refer() kvmessage.KVMessage {
	if addr := s.identity.Load().Master.Registration; addr != "" {
		return kvmessage.Failure(link.CodeMoved, addr)
	}
	return kv.Failure(errNoMaster)
}

// reachable returns an address of the master's. If that stands for all of its interfaces,
// it takes the one that its link has come from.
func reachable(addr string, from net.Addr) string {
	name, port, _ := net.SplitHostPort(addr)
	if !net.ParseIP(name).IsUnspecified() {
		return addr
	}
	name, _, _ = net.SplitHostPort(from.String())
	return net.JoinHostPort(name, port)
}
