// Package kvdoor is the master's front door for KVMessages. It only translates.
package kvdoor

import (
	"context"
	"errors"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/kvserver"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/door"
)

var (
	errLocal   = errors.New("this is the master, which has no copy of its own: send a local read to a slave")
	errRoutes  = errors.New("this is the master, which routes no lookups: give the address of a slave")
	errNoSlave = errors.New("this is the master: send ignoreNext to a slave, or name one")
)

// Quick answers a read that needs no slave, and reports whether req was one.
func Quick(store door.Store, req, reply *kvmessage.KVMessage) bool {
	if req.Type != kvmessage.GetReq || req.Mode != "" {
		return false
	}
	record, known := store.Peek(kv.UserKey(req.Key))
	if known {
		*reply = found(req.Key, record)
	}
	return known
}

// Handle answers a valid request.
func Handle(ctx context.Context, m door.Master, req *kvmessage.KVMessage, room *kvserver.Room) kvmessage.KVMessage {
	reply, err := handle(ctx, m, req, room)
	if err != nil {
		return kv.Failure(err)
	}
	return reply
}

func handle(ctx context.Context, m door.Master, req *kvmessage.KVMessage, room *kvserver.Room) (reply kvmessage.KVMessage, err error) {
	switch {
	case req.Type == kvmessage.GetReq && req.Mode == kvmessage.ModeLocal:
		return reply, errLocal
	case req.Type == kvmessage.FingersReq, req.Type == kvmessage.LocateReq && req.Mode == kvmessage.ModeTrace:
		return reply, errRoutes
	case req.Type == kvmessage.GetReq && req.Mode == kvmessage.ModeStale: // a fresh value will do
	// Doing without what a request has asked for could lose data.
	case req.TPCOpId != "", req.Version != 0, req.Expires != 0,
		req.Mode != "" && (req.Type != kvmessage.AcceptLossReq || req.Mode != kvmessage.ModeDryRun):
		return reply, kvmessage.ErrFormat
	}
	switch key := kv.UserKey(req.Key); req.Type {
	case kvmessage.GetReq:
		record, err := m.Get(ctx, key)
		return room.Fit(found(req.Key, record)), err
	case kvmessage.PutReq:
		return committed(m.Commit(ctx, kv.Put(key, req.Value)))
	case kvmessage.DelReq:
		return committed(m.Commit(ctx, kv.Del(key)))
	case kvmessage.TxnReq:
		return handleTxn(ctx, m, req, room)
	case kvmessage.ReadReq:
		reply, err = handleRead(ctx, m, req)
		return room.Fit(reply), err
	case kvmessage.ScanReq, kvmessage.CountReq:
		reply, err = handleQuery(ctx, m, req)
		return room.Fit(reply), err
	case kvmessage.WatchReq:
		reply, err = handleWatch(ctx, m, req)
		return room.Fit(reply), err
	case kvmessage.PublishReq, kvmessage.SubscribeReq, kvmessage.UnsubscribeReq, kvmessage.SubscribersReq:
		return handleTopic(ctx, m, req)
	case kvmessage.BackupReq, kvmessage.BackupPageReq, kvmessage.BackupEndReq:
		reply, err = handleBackup(ctx, m, req)
		return room.Fit(reply), err
	case kvmessage.RestoreReq, kvmessage.RestoreBatchReq, kvmessage.RestoreEndReq:
		return handleRestore(ctx, m, req)
	case kvmessage.StatusReq:
		return body(m.Status(ctx), nil)
	case kvmessage.LocateReq:
		return body(m.Locate(key))
	case kvmessage.VerifyReq:
		return body(m.Verify(ctx, kv.Key(req.Key)))
	case kvmessage.RebalanceReq:
		return body(m.Rebalance(ctx))
	case kvmessage.IgnoreNext, kvmessage.LeaveReq, kvmessage.AcceptLossReq:
		return handleSlave(ctx, m, req)
	}
	return reply, kvmessage.ErrFormat
}

func committed(version kv.Stamp, err error) (kvmessage.KVMessage, error) {
	reply := kv.Success()
	reply.Version = uint64(version)
	return reply, err
}

// handleSlave answers the requests that name a slave.
func handleSlave(ctx context.Context, cluster door.Cluster, req *kvmessage.KVMessage) (kvmessage.KVMessage, error) {
	id, err := kvmessage.ParseSlaveID(req.Message)
	switch {
	case req.Type == kvmessage.IgnoreNext && req.Message == "":
		return kvmessage.KVMessage{}, errNoSlave
	case err != nil:
		return kvmessage.KVMessage{}, kvmessage.ErrFormat
	case req.Type == kvmessage.IgnoreNext:
		return kv.Success(), cluster.IgnoreNext(ctx, uint64(id))
	case req.Type == kvmessage.LeaveReq:
		return kv.Success(), cluster.Leave(ctx, uint64(id))
	}
	return body(cluster.AcceptLoss(ctx, uint64(id), req.Mode == kvmessage.ModeDryRun))
}

func found(name []byte, record kv.Record) kvmessage.KVMessage {
	if !record.Exists() {
		return kvmessage.Failure(kvmessage.CodeNotFound, kvmessage.DoesNotExist)
	}
	return kv.Found(name, record)
}

func body[T any](value T, err error) (kvmessage.KVMessage, error) {
	return link.WithBody(kvmessage.Resp, value), err
}
