// Package feed is the recent committed writes of one term, for watchers to follow.
//
// A watcher is only a cursor into one shared list, and the master keeps nothing for it
// between requests. So a slow one costs no memory, and one that reconnects goes on where
// it was. A cursor that has fallen off the list, or is of another term, gets a gap.
package feed

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
)

const (
	maxWait  = time.Second
	maxBytes = 32 << 20 // of the list

	// forgetAfter is how long writes are kept after the last request. The first write
	// after that empties the list.
	forgetAfter = 30 * time.Second
)

// Feed is safe for concurrent use.
type Feed struct {
	clock host.Clock

	mu      sync.Mutex
	first   kv.Stamp    // the cursor before list[0]; each operation advances it by one
	list    []operation // its elements are never modified, so a copy of it can be read without mu
	size    int
	dropped int       // the size of what has left the list, but is still in the array under it
	asked   time.Time // zero while nothing is kept
	waiting []*waiter
}

// waiter is a request that has seen nothing of interest up to the end of the list.
type waiter struct {
	prefix kv.Key
	woken  chan kv.Stamp // gets the cursor to go on from
}

// New returns the feed of a term. It counts from a random place, since a cluster that is
// set up anew at the same address goes through the same terms as the one before.
func New(term uint64, clock host.Clock) *Feed {
	return &Feed{clock: clock, first: kv.NewStamp(term, rand.Uint64N(kv.MaxSequence/2))}
}

func (f *Feed) end() kv.Stamp { return f.first + kv.Stamp(len(f.list)) }

// Publish adds an operation's writes. Calls must come in the order of the commits.
func (f *Feed) Publish(writes []kv.Write) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.asked.IsZero() || f.clock.Now().Sub(f.asked) > forgetAfter {
		f.asked = time.Time{}
		f.skip()
		return
	}
	op := newOperation(writes)
	f.waiting = slices.DeleteFunc(f.waiting, func(w *waiter) bool {
		wanted := op.touches(w.prefix)
		if wanted {
			w.woken <- f.end()
		}
		return wanted
	})
	f.list, f.size = append(f.list, op), f.size+op.size
	f.trim()
}

// trim drops the oldest operations. Readers may share the array, so only a copy frees
// them. Commits wait for that, which is why it is rare.
func (f *Feed) trim() {
	for f.size > maxBytes && len(f.list) > 1 {
		size := f.list[0].size
		f.first, f.list, f.size, f.dropped = f.first+1, f.list[1:], f.size-size, f.dropped+size
	}
	if f.dropped > maxBytes/4 {
		f.list, f.dropped = slices.Clip(f.list), 0 // the next append copies it
	}
}

// Break gives every watcher a gap, for when records have changed without an operation.
func (f *Feed) Break() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.skip()
}

// skip puts every cursor so far behind the list.
func (f *Feed) skip() {
	for _, w := range f.waiting {
		w.woken <- f.end()
	}
	f.first, f.list, f.size, f.dropped, f.waiting = f.end()+1, nil, 0, 0, nil
}

// Next returns the changes under a prefix that follow a cursor, and waits a while for
// some if there are none. Without a cursor it returns that of the present, at once.
// The writes are shared, and must not be modified.
func (f *Feed) Next(ctx context.Context, prefix kv.Key, cursor kv.Stamp) kv.Changes {
	ctx, cancel := host.WithTimeout(ctx, f.clock, maxWait)
	defer cancel()
	for {
		f.mu.Lock()
		f.asked = f.clock.Now()
		first, list, end := f.first, f.list, f.end()
		var w *waiter
		if cursor == end {
			w = &waiter{prefix: prefix, woken: make(chan kv.Stamp, 1)}
			f.waiting = append(f.waiting, w)
		}
		f.mu.Unlock()

		if cursor < first || cursor > end {
			return kv.Changes{Cursor: end, Gap: cursor != 0}
		}
		var changes kv.Changes
		if w != nil {
			changes.Cursor = f.await(ctx, w)
		} else {
			changes = collect(list[cursor-first:], prefix, cursor)
		}
		if cursor = changes.Cursor; len(changes.Operations) > 0 || ctx.Err() != nil {
			return changes
		}
	}
}

func (f *Feed) await(ctx context.Context, w *waiter) kv.Stamp {
	select {
	case cursor := <-w.woken:
		return cursor
	case <-ctx.Done():
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if i := slices.Index(f.waiting, w); i >= 0 {
		f.waiting = slices.Delete(f.waiting, i, i+1)
		return f.end()
	}
	return <-w.woken
}

// collect takes whole operations until it has a page.
func collect(list []operation, prefix kv.Key, cursor kv.Stamp) kv.Changes {
	changes, size := kv.Changes{Cursor: cursor}, 0
	for i := range list {
		changes.Cursor++
		if !list[i].touches(prefix) {
			continue
		}
		writes := list[i].part(prefix)
		changes.Operations = append(changes.Operations, writes)
		if size += sizeOf(writes); size >= kv.MaxPageBytes {
			break
		}
	}
	return changes
}
