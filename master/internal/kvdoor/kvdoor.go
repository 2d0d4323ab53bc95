// Package kvdoor is the master's front door for KVMessages. It only translates.
package kvdoor

import (
	"context"
	"errors"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
)

// Store is the data behind the door.
type Store interface {
	Peek(key kv.Key) (kv.Record, bool)
	Get(ctx context.Context, key kv.Key) (kv.Record, error)
	Put(ctx context.Context, key kv.Key, value []byte) (kv.Stamp, error)
	Del(ctx context.Context, key kv.Key) error
}

// Cluster is what an operator can ask.
type Cluster interface {
	Status(ctx context.Context) kvmessage.Status
	Locate(key kv.Key) (kvmessage.Location, error)
	Verify(ctx context.Context, after kv.Key) (kvmessage.Verification, error)
	IgnoreNext(ctx context.Context, slave uint64) error
	Leave(ctx context.Context, slave uint64) error
	Rebalance(ctx context.Context) (kvmessage.Rebalancing, error)
	AcceptLoss(ctx context.Context, slave uint64, dryRun bool) (kvmessage.Loss, error)
}

var (
	errLocal   = errors.New("this is the master, which has no copy of its own: send a local read to a slave")
	errNoSlave = errors.New("this is the master: send ignoreNext to a slave, or name one")
)

// Quick answers a read that needs no slave, and reports whether req was one.
func Quick(store Store, req, reply *kvmessage.KVMessage) bool {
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
func Handle(ctx context.Context, store Store, cluster Cluster, req *kvmessage.KVMessage) kvmessage.KVMessage {
	reply, err := handle(ctx, store, cluster, req)
	if err != nil {
		return kv.Failure(err)
	}
	return reply
}

func handle(ctx context.Context, store Store, cluster Cluster, req *kvmessage.KVMessage) (kvmessage.KVMessage, error) {
	key, reply := kv.UserKey(req.Key), kv.Success()
	switch {
	case req.Type == kvmessage.GetReq && req.Mode == kvmessage.ModeLocal:
		return reply, errLocal
	// Doing without what a request has asked for could lose data.
	case req.TPCOpId != "", req.Mode != "" && (req.Type != kvmessage.AcceptLossReq || req.Mode != kvmessage.ModeDryRun):
		return reply, kvmessage.ErrFormat
	}
	switch req.Type {
	case kvmessage.GetReq:
		record, err := store.Get(ctx, key)
		return found(req.Key, record), err
	case kvmessage.PutReq:
		version, err := store.Put(ctx, key, req.Value)
		reply.Version = uint64(version)
		return reply, err
	case kvmessage.DelReq:
		return reply, store.Del(ctx, key)
	case kvmessage.StatusReq:
		return body(cluster.Status(ctx), nil)
	case kvmessage.LocateReq:
		return body(cluster.Locate(key))
	case kvmessage.VerifyReq:
		return body(cluster.Verify(ctx, kv.Key(req.Key)))
	case kvmessage.RebalanceReq:
		return body(cluster.Rebalance(ctx))
	case kvmessage.IgnoreNext, kvmessage.LeaveReq, kvmessage.AcceptLossReq:
		return handleSlave(ctx, cluster, req)
	}
	return reply, kvmessage.ErrFormat
}

// handleSlave answers the requests that name a slave.
func handleSlave(ctx context.Context, cluster Cluster, req *kvmessage.KVMessage) (kvmessage.KVMessage, error) {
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
