// Package locks gives each key to one operation at a time, in order of arrival.
package locks

import (
	"context"
	"slices"
	"sync"

	"github.com/tandemkv/tandem/internal/kv"
)

// Table is the keys that are locked. Its zero value is ready.
type Table struct {
	mu     sync.Mutex
	queues map[kv.Key][]chan struct{} // those who wait for each locked key
}

// Lock takes all of keys or, if ctx ends first, none. They must be sorted and distinct,
// which rules out a deadlock.
func (t *Table) Lock(ctx context.Context, keys []kv.Key) error {
	for i, key := range keys {
		turn := t.enqueue(key)
		if turn == nil {
			continue
		}
		select {
		case <-turn:
		case <-ctx.Done():
			if !t.leave(key, turn) {
				i++ // the key came at the last moment
			}
			t.Unlock(keys[:i])
			return context.Cause(ctx)
		}
	}
	return nil
}

// Held reports whether a key is locked at this moment.
func (t *Table) Held(key kv.Key) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, locked := t.queues[key]
	return locked
}

// enqueue returns nil if key was free, and else a channel that closes when it is the caller's.
func (t *Table) enqueue(key kv.Key) chan struct{} {
	t.mu.Lock()
	defer t.mu.Unlock()
	queue, locked := t.queues[key]
	if !locked {
		if t.queues == nil {
			t.queues = map[kv.Key][]chan struct{}{}
		}
		t.queues[key] = nil
		return nil
	}
	turn := make(chan struct{})
	t.queues[key] = append(queue, turn)
	return turn
}

// leave reports whether turn was still waiting.
func (t *Table) leave(key kv.Key, turn chan struct{}) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	i := slices.Index(t.queues[key], turn)
	if i >= 0 {
		t.queues[key] = slices.Delete(t.queues[key], i, i+1)
	}
	return i >= 0
}

// Unlock hands each key to whoever has waited longest. Any goroutine may call it.
func (t *Table) Unlock(keys []kv.Key) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, key := range keys {
		if queue := t.queues[key]; len(queue) == 0 {
			delete(t.queues, key)
		} else {
			close(queue[0])
			t.queues[key] = queue[1:]
		}
	}
}
