// Package relay passes clients' KVMessages on to the leading master, for slaves and
// standbys alike. A relayed write has the same three outcomes as any other.
package relay

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tandemkv/tandem/internal/dialer"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/kvserver"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/pipeline"
	"github.com/tandemkv/tandem/kvmessage"
)

const (
	// slack is how much longer than its own deadline the master is given to answer.
	slack = 2 * time.Second
	// censusTimeout is for the requests that visit every key.
	censusTimeout = 5 * time.Minute

	smallReply = 4 << 10
)

// ForMaster reports whether req is for the master, and whether it may change anything.
func ForMaster(req *kvmessage.KVMessage) (forMaster, writes bool) {
	switch req.Type {
	case kvmessage.GetReq, kvmessage.LocateReq:
		return req.Mode == "", false
	case kvmessage.ReadReq, kvmessage.ScanReq, kvmessage.CountReq, kvmessage.StatusReq, kvmessage.VerifyReq,
		kvmessage.WatchReq, kvmessage.SubscribersReq, kvmessage.BackupReq, kvmessage.BackupPageReq, kvmessage.BackupEndReq:
		return true, false
	case kvmessage.PutReq, kvmessage.DelReq:
		return req.TPCOpId == "", true
	case kvmessage.IgnoreNext:
		return req.Message != "", true // it names a slave
	case kvmessage.TxnReq, kvmessage.LeaveReq, kvmessage.RebalanceReq, kvmessage.AcceptLossReq,
		kvmessage.PublishReq, kvmessage.SubscribeReq, kvmessage.UnsubscribeReq,
		kvmessage.RestoreReq, kvmessage.RestoreBatchReq, kvmessage.RestoreEndReq:
		return true, true
	}
	return false, false
}

// Relay is a way to one master.
type Relay struct {
	Dialer  *dialer.Dialer
	Master  link.Master
	Cluster string
}

// Pass returns the master's reply to a request, or else the report of why there is none.
// With again, the request has had no effect and has not been answered.
func (r Relay) Pass(ctx context.Context, req *kvmessage.KVMessage, room *kvserver.Room) (reply kvmessage.KVMessage, again bool) {
	if _, writes := ForMaster(req); !writes {
		reply, again = r.ask(ctx, *req, false)
		return room.Fit(reply), again
	}
	if req.Type != kvmessage.TxnReq {
		return r.ask(ctx, *req, true)
	}
	// The reply to a write cannot be asked for again, so the master is told how much room
	// there is, and does nothing if that is too little.
	size, theirs := smallReply, false
	if given, err := link.Body[link.Room](req); req.Body != "" && err == nil { // by another relay
		size, theirs = min(max(given.Bytes, 0), kv.MaxOperationBytes), true
	}
	for txn := *req; room.Reserve(size); {
		txn.Body = link.WithBody(txn.Type, link.Room{Bytes: size}).Body
		if reply, again = r.ask(ctx, txn, true); reply.Code != link.CodeAgain || theirs {
			return reply, again
		}
		needed, err := link.Body[link.Room](&reply)
		if err != nil {
			return reply, false
		}
		size = max(needed.Bytes, min(2*size, kv.MaxOperationBytes))
	}
	return kvmessage.KVMessage{}, false
}

func (r Relay) ask(ctx context.Context, req kvmessage.KVMessage, writes bool) (reply kvmessage.KVMessage, again bool) {
	to := dialer.Target{Addr: r.Master.Clients, Expect: link.Expectation{Cluster: r.Cluster}}
	if req.Type == kvmessage.WatchReq { // these wait, and must not fill the others' window
		to.Lane = string(req.Type)
	}
	timeout := r.Master.OpTimeout + slack
	if req.Type == kvmessage.CountReq || req.Type == kvmessage.RebalanceReq {
		timeout = censusTimeout
	}
	reply, err := r.Dialer.Call(ctx, to, timeout, req)
	switch {
	case err == nil:
		return reply, false
	case writes && !errors.Is(err, pipeline.ErrNotSent):
		return kv.Failure(fmt.Errorf("%w: the master at %s has not answered (%w)", kv.ErrOutcomeUnknown, to.Addr, err)), false
	case req.Type == kvmessage.GetReq:
		return kv.Failure(fmt.Errorf("cannot reach the master at %s (%w); `get --stale` reads without it", to.Addr, err)), true
	}
	return kv.Failure(fmt.Errorf("cannot reach the master at %s (%w)", to.Addr, err)), true
}
