package client

import (
	"context"
	"errors"
	"time"

	"github.com/tandemkv/tandem/internal/spare"
	"github.com/tandemkv/tandem/kvmessage"
)

const (
	// longestPoll is how long the master holds a request when nothing changes.
	longestPoll = time.Second

	// batchInterval runs from the start of one request to that of the next. So a busy
	// watch gets batches, and one that has had to wait asks again at once.
	batchInterval = 100 * time.Millisecond

	// outagePause follows a request that has failed.
	outagePause = 250 * time.Millisecond

	// A reply of largeReply bytes may have been cut short, so the next request does not
	// wait. That is half of the master's page, which also counts some bytes for each change.
	largeReply     = 512 << 10
	changeOverhead = 100
)

// Change is a committed put or delete. A delete has a Version, and no Value.
type Change struct {
	Record
	Deleted bool
}

// Event is one step of a watch: a transaction, or a gap.
type Event struct {
	// Changes are all of one transaction's under the prefix. A plain put or del is
	// a transaction of one change.
	Changes []Change

	// Gap reports that changes may have been missed. It comes without Changes, and
	// the watch goes on after it. A scan that begins now sees whatever was missed.
	Gap bool
}

// Watcher is a place in the stream of changes. It is for one goroutine at a time.
// Between calls of Next it holds no resources, so it needs no closing.
type Watcher struct {
	client    *KVClient
	prefix    []byte
	cursor    uint64
	fetched   batch
	notBefore time.Time // the next request
}

// Watch begins to follow the keys that begin with prefix. Once it has returned, every
// later commit reaches the watcher, or else a gap does. So Watch followed by
// [KVClient.Scan] misses nothing. It fails as a read does, and ctx bounds only this call.
func (c *KVClient) Watch(ctx context.Context, prefix string) (*Watcher, error) {
	w := &Watcher{client: c}
	if prefix != "" {
		if err := checkRecord(prefix, nil); err != nil {
			return nil, err
		}
		w.prefix = []byte(prefix)
	}
	var reply kvmessage.KVMessage
	if err := w.request(ctx, c.timeout, &reply); err != nil {
		return nil, err
	}
	w.cursor = reply.Position
	return w, nil
}

// Next waits for the next event. Events come in the order of their commits, each once.
//
// While no master answers it keeps trying. It fails when ctx ends, when the client is
// closed, and when a server's answer makes no sense. It may then be called again, and
// has lost nothing.
func (w *Watcher) Next(ctx context.Context) (Event, error) {
	for w.fetched.empty() {
		if err := sleep(ctx, time.Until(w.notBefore)); err != nil {
			return Event{}, failed(err)
		}
		switch err := w.fetch(ctx); {
		case err == nil:
		case !errors.Is(err, ErrFailed), errors.Is(err, errClosed), errors.Is(err, errMalformedChanges):
			return Event{}, err
		default:
			w.notBefore = time.Now().Add(outagePause)
		}
	}
	return w.fetched.take(), nil
}

var errMalformedChanges = errors.New("the server sent a malformed reply to a watch")

func (w *Watcher) request(ctx context.Context, timeout time.Duration, reply *kvmessage.KVMessage) error {
	req := &kvmessage.KVMessage{Type: kvmessage.WatchReq, Key: w.prefix, Position: w.cursor}
	err := w.client.watches.call(ctx, time.Now().Add(timeout), read, req, reply)
	if err == nil && reply.Position == 0 {
		err = failed(errMalformedChanges)
	}
	return err
}

// fetch moves the cursor only together with the events that it passes.
func (w *Watcher) fetch(ctx context.Context) error {
	w.notBefore = time.Now().Add(batchInterval)
	var reply kvmessage.KVMessage
	if err := w.request(ctx, w.client.timeout+longestPoll, &reply); err != nil {
		return err
	}
	defer spare.Give(reply.Entries) // for the next reply to be read into
	events, size, err := batchOf(&reply)
	if err != nil {
		return err
	}
	w.fetched, w.cursor = events, reply.Position
	if size >= largeReply {
		w.notBefore = time.Time{}
	}
	return nil
}

// batch is the events of one reply that are yet to be delivered.
type batch struct {
	gap     bool
	changes []Change
	counts  []uint64 // how many of the changes each event has
}

func batchOf(reply *kvmessage.KVMessage) (b batch, size int, err error) {
	if reply.Mode == kvmessage.ModeGap {
		return batch{gap: true}, 0, nil
	}
	left := uint64(len(reply.Entries))
	for _, n := range reply.Ops {
		if n == 0 || n > left {
			return batch{}, 0, failed(errMalformedChanges)
		}
		left -= n
	}
	if left > 0 {
		return batch{}, 0, failed(errMalformedChanges)
	}
	b = batch{changes: make([]Change, len(reply.Entries)), counts: reply.Ops}
	for i, e := range reply.Entries {
		b.changes[i] = Change{Record: recordOf(e), Deleted: e.Value == nil}
		size += len(e.Key) + len(e.Value) + changeOverhead
	}
	return b, size, nil
}

func (b *batch) empty() bool { return !b.gap && len(b.counts) == 0 }

func (b *batch) take() Event {
	event := Event{Gap: b.gap}
	if !b.gap {
		n := b.counts[0]
		event.Changes, b.changes, b.counts = b.changes[:n:n], b.changes[n:], b.counts[1:]
	}
	if len(b.counts) == 0 {
		*b = batch{} // or it would keep every value alive until the next reply
	}
	return event
}
