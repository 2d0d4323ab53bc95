package kvdoor

import (
	"context"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/door"
)

func handleBackup(ctx context.Context, backups door.Backups, req *kvmessage.KVMessage) (reply kvmessage.KVMessage, err error) {
	switch req.Type {
	case kvmessage.BackupReq:
		return body(backups.OpenSnapshot(ctx))
	case kvmessage.BackupEndReq:
		snapshot, err := link.Body[kvmessage.Snapshot](req)
		if err == nil {
			backups.CloseSnapshot(ctx, snapshot)
		}
		return kv.Success(), err
	}
	at, err := link.Body[kvmessage.SnapshotCursor](req)
	if err != nil {
		return reply, err
	}
	page, err := backups.ReadSnapshot(ctx, at)
	reply = kvmessage.KVMessage{Type: kvmessage.Resp, Entries: link.Entries(page.Records)}
	if page.Next != "" {
		reply.Key = []byte(page.Next)
	}
	return reply, err
}

func handleRestore(ctx context.Context, backups door.Backups, req *kvmessage.KVMessage) (reply kvmessage.KVMessage, err error) {
	r, err := link.Body[kvmessage.Restoration](req)
	switch {
	case err != nil, r.Abandon != (r.ID == ""), r.Abandon && req.Type != kvmessage.RestoreEndReq:
		return reply, kvmessage.ErrFormat
	case req.Type == kvmessage.RestoreReq:
		return kv.Success(), backups.BeginRestore(ctx, r)
	case req.Type == kvmessage.RestoreEndReq:
		return kv.Success(), backups.EndRestore(ctx, r)
	}
	records, err := link.Writes(req)
	if err != nil {
		return reply, err
	}
	return kv.Success(), backups.Restore(ctx, r, records)
}
