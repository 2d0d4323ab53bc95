package sim

import (
	"context"
	"fmt"
	"maps"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/tests/internal/audit"
	"github.com/tandemkv/tandem/tests/internal/history"
)

// follow keeps a copy of the keys under prefix, and returns nil at a gap.
// It is the listing in docs/watch.md.
func follow(ctx context.Context, kv *client.KVClient, prefix string, show func(map[string]client.Record)) error {
	watcher, err := kv.Watch(ctx, prefix)
	if err != nil {
		return err
	}
	local := map[string]client.Record{}
	for record, err := range kv.Scan(ctx, client.Prefix(prefix)) {
		if err != nil {
			return err
		}
		local[record.Key] = record
	}
	for {
		show(local)
		event, err := watcher.Next(ctx)
		if err != nil || event.Gap {
			return err
		}
		for _, change := range event.Changes {
			switch {
			case change.Version <= local[change.Key].Version: // the scan saw this, or a later one
			case change.Deleted:
				delete(local, change.Key)
			default:
				local[change.Key] = change.Record
			}
		}
	}
}

// background runs the tasks until they are stopped.
func (w *world) background(tasks ...func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(w.ctx)
	var running sync.WaitGroup
	for _, task := range tasks {
		running.Go(func() { task(ctx) })
	}
	w.tasks.Go(running.Wait)
	return func() {
		cancel()
		running.Wait()
	}
}

// mirror keeps a copy of the store. The faults must be over before the copy is judged.
func (w *world) mirror() (judge func()) {
	store := w.connect(w.masterAddrs(clientPort), client.WithTimeout(time.Second))
	var shown atomic.Pointer[map[string]client.Record]
	shown.Store(new(map[string]client.Record))
	stop := w.background(func(ctx context.Context) {
		for ctx.Err() == nil {
			if follow(ctx, store, "", func(local map[string]client.Record) { shown.Store(new(maps.Clone(local))) }) != nil {
				time.Sleep(200 * time.Millisecond)
			}
		}
	})
	return func() {
		defer stop()
		require.NoError(w.t, audit.Until(w.ctx, func() error { return w.compare(*shown.Load()) }))
	}
}

func (w *world) compare(local map[string]client.Record) error {
	stored := 0
	for record, err := range w.admin.Scan(w.ctx, client.Range{}) {
		if err != nil {
			return err
		}
		if held := local[record.Key]; held.Version != record.Version || string(held.Value) != string(record.Value) {
			return fmt.Errorf("the copy has version %d of %s, and the store %d", held.Version, record.Key, record.Version)
		}
		stored++
	}
	if stored != len(local) {
		return fmt.Errorf("the copy has %d keys, and the store %d", len(local), stored)
	}
	return nil
}

// tail writes one key over and over, and watches it. That finds the misses which a later
// write or scan would mend in a copy.
func (w *world) tail() (judge func()) {
	const key, gap = "tail", ""
	store := w.connect(w.masterAddrs(clientPort), client.WithTimeout(time.Second))
	watcher, err := store.Watch(w.ctx, key)
	require.NoError(w.t, err)
	var puts []history.Request
	var seen []string
	writer := w.history.Client(store)
	stop := w.background(func(ctx context.Context) {
		for ; ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
			puts = append(puts, writer.Put(w.ctx, key, 0))
		}
	}, func(ctx context.Context) {
		for event, err := watcher.Next(ctx); err == nil; event, err = watcher.Next(ctx) {
			if event.Gap {
				seen = append(seen, gap)
			} else {
				seen = append(seen, history.Label(event.Changes[0].Value))
			}
		}
	})
	return func() {
		stop()
		places, unknown := map[string]int{}, map[string]bool{}
		for _, put := range puts {
			if put.Outcome == history.Done {
				places[put.Value] = len(places)
			} else if put.Outcome != history.Failed {
				unknown[put.Value] = true
			}
		}
		due, excused := 0, false
		for _, label := range seen {
			switch place, done := places[label]; {
			case label == gap:
				excused = true
			case done:
				require.True(w.t, place == due || excused && place > due, "the watch has put %d where %d is due", place, due)
				due, excused = place+1, false
			default:
				require.True(w.t, unknown[label], "the watch has %s, which failed or has come before", label)
				delete(unknown, label)
			}
		}
		w.note("the watch had %d events for %d acknowledged puts", len(seen), len(places))
	}
}

func (w *world) next(watcher *client.Watcher) client.Event {
	w.t.Helper()
	ctx, cancel := context.WithTimeout(w.ctx, time.Minute)
	defer cancel()
	event, err := watcher.Next(ctx)
	require.NoError(w.t, err)
	return event
}

func TestAWatchGoesOnWithoutAGapAfterAReconnection(t *testing.T) {
	simulate(t, staged(2), func(w *world) {
		watcher, err := w.admin.Watch(w.ctx, "")
		require.NoError(w.t, err)
		for i := range 3 {
			w.put(history.Key(i))
			w.resetClients()
			event := w.next(watcher)
			require.Len(w.t, event.Changes, 1)
			require.Equal(w.t, history.Key(i), event.Changes[0].Key)
		}
	})
}

func TestIdleWatchesHoldUpNoOtherCall(t *testing.T) {
	variants(t, map[string]func(*world) string{
		"at the master":   func(w *world) string { return w.master().machine.Addr(clientPort) },
		"through a slave": func(w *world) string { return w.slaves()[0].machine.Addr(slavePort) },
	}, func(t *testing.T, addr func(*world) string) {
		simulate(t, staged(2), func(w *world) {
			store := w.connect([]string{addr(w)})
			var idlers []func(context.Context)
			for range 600 {
				watcher, err := store.Watch(w.ctx, "idle")
				require.NoError(w.t, err)
				idlers = append(idlers, func(ctx context.Context) { _, _ = watcher.Next(ctx) }) // until it is stopped
			}
			defer w.background(idlers...)()
			time.Sleep(100 * time.Millisecond)
			ctx, cancel := context.WithTimeout(w.ctx, 100*time.Millisecond)
			defer cancel()
			require.NoError(w.t, w.history.Client(store).Put(ctx, history.Key(0), 0).Err)
		})
	})
}
