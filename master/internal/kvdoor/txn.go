package kvdoor

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/kvserver"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/door"
)

// lastExpiry is the last millisecond that RFC 3339 can spell, as JSON has to.
const lastExpiry = 253_402_300_799_999

var errNoRoom = errors.New("no room for the reply")

func handleTxn(ctx context.Context, store door.Store, req *kvmessage.KVMessage, room *kvserver.Room) (kvmessage.KVMessage, error) {
	var txn kv.Txn
	previous := previous{room: room, limit: kv.MaxOperationBytes}
	if relayed, err := link.Body[link.Room](req); req.Body != "" && err == nil {
		previous.limit = relayed.Bytes
	}
	for _, e := range req.Entries {
		key := kv.UserKey(e.Key)
		// A field that its op has no use for is a mistake, and ignoring it could lose data.
		wantsValue := e.Op == kvmessage.OpPut || e.Op == kvmessage.OpIfValue
		strayExpiry := (e.TTL != 0 || e.Expires != 0) && e.Op != kvmessage.OpPut || e.TTL != 0 && e.Expires != 0
		if wantsValue != (e.Value != nil) || strayExpiry || e.Version != 0 && e.Op != kvmessage.OpIfVersion {
			return kvmessage.KVMessage{}, kvmessage.ErrFormat
		}
		switch e.Op {
		case kvmessage.OpPut, kvmessage.OpDel:
			if e.Expires < 0 || e.Expires > lastExpiry {
				return kvmessage.KVMessage{}, fmt.Errorf("%w: an expiry time must be in the years 1970 to 9999", kv.ErrInvalid)
			}
			ttl := time.Duration(min(e.TTL, uint64(kv.MaxTTL.Milliseconds())+1)) * time.Millisecond
			txn.Updates = append(txn.Updates, kv.Update{Key: key, Value: e.Value, TTL: ttl, Expires: e.Expires})
		case kvmessage.OpIfVersion:
			txn.Checks = append(txn.Checks, kv.IfVersion(key, kv.Stamp(e.Version)))
		case kvmessage.OpIfValue:
			txn.Checks = append(txn.Checks, kv.IfValue(key, e.Value))
		case kvmessage.OpIfExists:
			txn.Checks = append(txn.Checks, kv.IfExists(key))
		case kvmessage.OpPrevious:
			txn.Checks = append(txn.Checks, previous.capture(key))
		default:
			return kvmessage.KVMessage{}, fmt.Errorf("%w: an Entry has the unknown op %.32q", kv.ErrInvalid, e.Op)
		}
	}
	reply, err := committed(store.Commit(ctx, txn))
	if errors.Is(err, errNoRoom) {
		reply = link.WithBody(kvmessage.Resp, link.Room{Bytes: previous.size})
		reply.Code = link.CodeAgain
		return reply, nil
	}
	reply.Entries = previous.entries
	return reply, err
}

// previous collects the records that a transaction replaces. It finds room for them
// before the commit, since afterwards the reply can be neither refused nor repeated.
type previous struct {
	room    *kvserver.Room
	entries []kvmessage.Entry
	size    int
	limit   int
}

func (p *previous) capture(key kv.Key) kv.Check {
	i := len(p.entries)
	p.entries = append(p.entries, kvmessage.Entry{})
	return kv.Check{Key: key, Test: func(r kv.Record) error {
		p.size -= len(p.entries[i].Key) + len(p.entries[i].Value)
		p.entries[i] = entry(key, r)
		switch p.size += len(p.entries[i].Key) + len(r.Value); {
		case p.size > kv.MaxOperationBytes:
			return kv.ErrOperationTooLarge
		case p.size > p.limit || !p.room.Reserve(p.size):
			return errNoRoom
		}
		return nil
	}}
}
