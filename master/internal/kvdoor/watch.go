package kvdoor

import (
	"context"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/door"
)

func handleWatch(ctx context.Context, feed door.Feed, req *kvmessage.KVMessage) (kvmessage.KVMessage, error) {
	changes, err := feed.Watch(ctx, kv.UserKey(req.Key), kv.Stamp(req.Position))
	reply := kvmessage.KVMessage{Type: kvmessage.Resp, Position: uint64(changes.Cursor)}
	if changes.Gap {
		reply.Mode = kvmessage.ModeGap
	}
	reply.Ops, reply.Entries = make([]uint64, 0, len(changes.Operations)), make([]kvmessage.Entry, 0, len(changes.Operations))
	for _, writes := range changes.Operations {
		reply.Ops = append(reply.Ops, uint64(len(writes)))
		for _, w := range writes {
			reply.Entries = append(reply.Entries, entry(w.Key, w.Record))
		}
	}
	return reply, err
}

func handleTopic(ctx context.Context, topics door.Topics, req *kvmessage.KVMessage) (kvmessage.KVMessage, error) {
	topic, text := string(req.Key), string(req.Value)
	switch {
	case req.Type == kvmessage.SubscribersReq:
		return body(topics.Subscribers(ctx, topic))
	case req.Value == nil:
		return kvmessage.KVMessage{}, kvmessage.ErrFormat
	case req.Type == kvmessage.PublishReq:
		return kv.Success(), topics.Publish(ctx, topic, text)
	case req.Type == kvmessage.SubscribeReq:
		return kv.Success(), topics.Subscribe(ctx, topic, text)
	}
	return kv.Success(), topics.Unsubscribe(ctx, topic, text)
}
