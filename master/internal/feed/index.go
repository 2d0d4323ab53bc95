package feed

import (
	"slices"

	"github.com/tandemkv/tandem/internal/kv"
)

const (
	// sweepAfter is how many bytes the index takes on between sweeps. What is not asked
	// for again outlives one sweep and not two, so it holds about twice as much.
	sweepAfter = 4 << 20

	hitSize   = 8
	trailSize = 256 // with its channel and its place in the map, without its prefix and its hits

	// missSize is charged for a look-up that finds nothing. That takes no memory, but
	// abandoned prefixes must not slow commits for good.
	missSize = 1

	// maxPrefix bounds the look-ups for one key. A longer prefix shares the trail of its
	// start, which has its operations among others.
	maxPrefix = 128
)

// index says where the operations under each watched prefix are, so that neither a commit
// nor a watcher has work to do for the prefixes of others. It may forget, since the list
// has the same to say, only more slowly. The feed's lock guards it.
type index struct {
	trails  map[kv.Key]*trail
	lengths []int    // of the prefixes: ascending, each once
	spent   int      // bytes, since the last sweep
	swept   kv.Stamp // the end of the list at that time
}

// trail is what the index knows of one prefix.
type trail struct {
	since   kv.Stamp
	hits    []kv.Stamp    // the cursor before each of its operations from since on; only appended to
	grown   chan struct{} // closed at the next hit; nil unless somebody has asked for it
	readers int           // the requests under way
	asked   bool          // since the last sweep
}

// open returns the trail of a prefix, which is kept up at least until it is closed.
func (x *index) open(prefix kv.Key, end kv.Stamp) *trail {
	prefix = prefix[:min(len(prefix), maxPrefix)]
	t := x.trails[prefix]
	if t == nil {
		t = &trail{since: end}
		x.trails[prefix] = t
		x.noteLength(len(prefix))
	}
	if t.readers++; !t.asked {
		t.asked = true
		x.spend(trailSize+len(prefix), end)
	}
	return t
}

func (t *trail) close() { t.readers-- }

func (x *index) noteLength(n int) {
	if i, found := slices.BinarySearch(x.lengths, n); !found {
		x.lengths = slices.Insert(x.lengths, i, n)
	}
}

// add enters the operation that follows a cursor.
func (x *index) add(writes []kv.Write, at kv.Stamp) {
	size := 0
	for _, w := range writes {
		for _, n := range x.lengths {
			if n > len(w.Key) {
				break
			}
			switch t := x.trails[w.Key[:n]]; {
			case t == nil:
				size += missSize
			case len(t.hits) == 0 || t.hits[len(t.hits)-1] != at:
				t.hits, size = append(t.hits, at), size+hitSize
				t.wake()
			}
		}
	}
	x.spend(size, at)
}

func (x *index) spend(size int, end kv.Stamp) {
	if x.spent += size; x.spent > sweepAfter {
		x.sweep(end)
	}
}

// sweep forgets the hits from before the last sweep, and the prefixes that nobody has asked
// for since.
func (x *index) sweep(end kv.Stamp) {
	x.lengths = x.lengths[:0]
	for prefix, t := range x.trails {
		if !t.asked && t.readers == 0 {
			delete(x.trails, prefix)
			continue
		}
		if old, _ := slices.BinarySearch(t.hits, x.swept); old > 0 {
			t.since, t.hits = t.hits[old-1]+1, slices.Clone(t.hits[old:])
		}
		t.asked = false
		x.noteLength(len(prefix))
	}
	x.spent, x.swept = 0, end
}

// restart forgets all that came before a cursor, and wakes those who wait.
func (x *index) restart(end kv.Stamp) {
	for _, t := range x.trails {
		t.since, t.hits, t.asked = end, nil, false
		t.wake()
	}
	x.sweep(end)
}

// growth returns a channel that is closed once there is reason to look again.
func (t *trail) growth() <-chan struct{} {
	if t.grown == nil {
		t.grown = make(chan struct{})
	}
	return t.grown
}

func (t *trail) wake() {
	if t.grown != nil {
		close(t.grown)
		t.grown = nil
	}
}
