package kvdoor

import (
	"context"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/door"
)

func entry(key kv.Key, r kv.Record) kvmessage.Entry {
	return kvmessage.Entry{Version: uint64(r.Version), Expires: r.Expires, Key: []byte(key.Name()), Value: r.Value}
}

func handleRead(ctx context.Context, store door.Store, req *kvmessage.KVMessage) (kvmessage.KVMessage, error) {
	keys := make([]kv.Key, len(req.Entries))
	for i, e := range req.Entries {
		keys[i] = kv.UserKey(e.Key)
	}
	records, err := store.GetMany(ctx, keys)
	reply := kvmessage.KVMessage{Type: kvmessage.Resp, Entries: make([]kvmessage.Entry, len(records))}
	for i, record := range records {
		reply.Entries[i] = entry(keys[i], record)
	}
	return reply, err
}

func handleQuery(ctx context.Context, store door.Store, req *kvmessage.KVMessage) (reply kvmessage.KVMessage, err error) {
	var q kvmessage.Query
	if req.Body != "" {
		if q, err = link.Body[kvmessage.Query](req); err != nil {
			return reply, err
		}
	}
	if req.Type == kvmessage.CountReq {
		keys, err := store.Count(ctx, q)
		return body(kvmessage.Count{Keys: keys}, err)
	}
	page, err := store.Scan(ctx, q)
	reply = kvmessage.KVMessage{Type: kvmessage.Resp, Entries: make([]kvmessage.Entry, len(page.Records))}
	for i, w := range page.Records {
		reply.Entries[i] = entry(w.Key, w.Record)
	}
	if page.Next != "" {
		reply.Key = []byte(page.Next.Name())
	}
	return reply, err
}
