package client_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

// changes returns a reply to a watch with a put of each value, each a transaction.
func changes(cursor uint64, values ...[]byte) message {
	reply := message{Type: kvmessage.Resp, Position: cursor}
	for _, v := range values {
		reply.Ops, reply.Entries = append(reply.Ops, 1), append(reply.Entries, kvmessage.Entry{Key: []byte("k"), Value: v})
	}
	return reply
}

// watching runs test with a watcher whose first cursor is 1, and which then gets the replies.
func watching(t *testing.T, replies []message, test func(*testing.T, *mock, *client.Watcher)) {
	t.Helper()
	server := replying(append([]message{changes(1)}, replies...)...)
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		w, err := kv.Watch(t.Context(), "k")
		require.NoError(t, err)
		test(t, server, w)
	})
}

func next(t *testing.T, w *client.Watcher) client.Event {
	t.Helper()
	event, err := w.Next(t.Context())
	require.NoError(t, err)
	return event
}

func (m *mock) cursors() (cursors []uint64) {
	for _, req := range m.received() {
		cursors = append(cursors, req.Position)
	}
	return cursors
}

func TestAWatchYieldsTransactionsWholeAndGaps(t *testing.T) {
	page := message{Type: kvmessage.Resp, Position: 3, Ops: []uint64{2, 1}, Entries: []kvmessage.Entry{
		{Key: []byte("k1"), Value: []byte{}, Version: 7}, {Key: []byte("k2"), Version: 8},
		{Key: []byte("k1"), Value: []byte("v"), Version: 9, Expires: 5},
	}}
	gap := message{Type: kvmessage.Resp, Position: 20, Mode: kvmessage.ModeGap}
	watching(t, []message{page, changes(4), gap, changes(21, []byte("v"))}, func(t *testing.T, server *mock, w *client.Watcher) {
		assert.Equal(t, client.Event{Changes: []client.Change{
			{Record: client.Record{Key: "k1", Value: []byte{}, Version: 7}},
			{Record: client.Record{Key: "k2", Version: 8}, Deleted: true},
		}}, next(t, w))
		assert.Equal(t, client.Event{Changes: []client.Change{
			{Record: client.Record{Key: "k1", Value: []byte("v"), Version: 9, Expires: time.UnixMilli(5)}},
		}}, next(t, w))
		assert.Equal(t, client.Event{Gap: true}, next(t, w))
		assert.Len(t, next(t, w).Changes, 1)
		assert.Equal(t, []uint64{0, 1, 3, 4, 20}, server.cursors())
	})
}

func TestAWatchThatCannotBeEstablishedFails(t *testing.T) {
	against(t, &mock{down: true}, func(t *testing.T, kv *client.KVClient) {
		assertKind(t, client.ErrFailed, errOf(kv.Watch(t.Context(), "")))
	})
}

func TestAWatchOutlastsOutagesAndKeepsItsCursor(t *testing.T) {
	replies := []message{hangUp, silence, kvmessage.Failure(kvmessage.CodeFailed, "recovering"), changes(2, []byte("v"))}
	watching(t, replies, func(t *testing.T, server *mock, w *client.Watcher) {
		server.setDown(true)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		_, err := w.Next(ctx)
		assertKind(t, client.ErrFailed, err)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.Error(t, ctx.Err())

		server.setDown(false)
		assert.Len(t, next(t, w).Changes, 1)
		assert.Equal(t, []uint64{0, 1, 1, 1, 1}, server.cursors())
	})
}

func TestAWatchPausesOnlyWhileItIsBusyAndKeepingUp(t *testing.T) {
	for name, c := range map[string]struct {
		reply      message
		idle, want time.Duration
	}{
		"busy":        {changes(2, []byte("v")), 0, 100 * time.Millisecond},
		"idle":        {changes(2, []byte("v")), time.Second, 0},
		"a full page": {changes(2, make([]byte, 1<<20)), 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			watching(t, []message{c.reply}, func(t *testing.T, _ *mock, w *client.Watcher) {
				next(t, w)
				time.Sleep(c.idle)
				began := time.Now()
				next(t, w)
				assert.Equal(t, c.want, time.Since(began))
			})
		})
	}
}

func TestAWatchEndsOnAReplyThatMakesNoSense(t *testing.T) {
	one := changes(2, []byte("v")).Entries
	for _, reply := range []message{
		success,
		{Type: kvmessage.Resp, Position: 2, Entries: one},
		{Type: kvmessage.Resp, Position: 2, Entries: one, Ops: []uint64{2}},
		{Type: kvmessage.Resp, Position: 2, Entries: one, Ops: []uint64{0, 1}},
	} {
		watching(t, []message{reply}, func(t *testing.T, _ *mock, w *client.Watcher) {
			assertKind(t, client.ErrFailed, errOf(w.Next(t.Context())))
		})
	}
}

func TestClosingTheClientEndsAWatch(t *testing.T) {
	against(t, replying(changes(1), silence), func(t *testing.T, kv *client.KVClient) {
		w, err := kv.Watch(t.Context(), "")
		require.NoError(t, err)
		ended := make(chan error)
		go func() { ended <- errOf(w.Next(t.Context())) }()
		synctest.Wait()
		require.NoError(t, kv.Close())
		assertKind(t, client.ErrFailed, <-ended)
	})
}
