// Package feed is the recent committed writes of one term, for watchers to follow.
//
// A watcher is only a cursor into one shared list, which has an index of bounded size. So
// a slow one costs no memory, and one that reconnects goes on where it was. A cursor gets
// a gap if a change of its own may have fallen off the list, or if it is of another term.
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
	index   index
}

type operation struct {
	writes []kv.Write
	size   int
}

func sizeOf(writes []kv.Write) (size int) {
	for _, w := range writes {
		size += w.Size()
	}
	return size
}

// New returns the feed of a term. It counts from a random place, since a cluster that is
// set up anew at the same address goes through the same terms as the one before.
func New(term uint64, clock host.Clock) *Feed {
	first := kv.NewStamp(term, rand.Uint64N(kv.MaxSequence/2))
	return &Feed{clock: clock, first: first, index: index{trails: map[kv.Key]*trail{}}}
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
	f.index.add(writes, f.end())
	op := operation{writes: writes, size: sizeOf(writes)}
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
	f.first, f.list, f.size, f.dropped = f.end()+1, nil, 0, 0
	f.index.restart(f.first)
}

// Next returns the changes under a prefix that follow a cursor, and waits a while for
// some if there are none. Without a cursor it returns that of the present, at once.
// The writes are shared, and must not be modified.
func (f *Feed) Next(ctx context.Context, prefix kv.Key, cursor kv.Stamp) kv.Changes {
	t := f.open(prefix)
	defer f.close(t)
	changes, grown := f.page(prefix, t, cursor)
	if cursor == 0 || hasNews(changes) {
		return changes
	}
	ctx, cancel := host.WithTimeout(ctx, f.clock, maxWait)
	defer cancel()
	for !hasNews(changes) && ctx.Err() == nil {
		select {
		case <-grown:
		case <-ctx.Done():
		}
		changes, grown = f.page(prefix, t, changes.Cursor)
	}
	return changes
}

func hasNews(changes kv.Changes) bool { return changes.Gap || len(changes.Operations) > 0 }

func (f *Feed) open(prefix kv.Key) *trail {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.index.open(prefix, f.end())
}

func (f *Feed) close(t *trail) {
	f.mu.Lock()
	defer f.mu.Unlock()
	t.close()
}

// page returns what follows a cursor now, and a channel that is closed once there may be more.
func (f *Feed) page(prefix kv.Key, t *trail, cursor kv.Stamp) (changes kv.Changes, grown <-chan struct{}) {
	f.mu.Lock()
	f.asked, grown = f.clock.Now(), t.growth()
	now := snapshot{first: f.first, list: f.list, prefix: prefix, since: t.since, hits: t.hits}
	f.mu.Unlock()
	return now.page(cursor), grown
}
