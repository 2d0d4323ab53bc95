package store

import (
	"runtime"

	"github.com/tidwall/btree"

	"github.com/tandemkv/tandem/internal/kv"
)

// table holds the writes, deletes among them, that may not be in the file yet.
//
// A write goes only to a hash map. A descent of the tree misses the processor's cache at
// every level, so the tree is brought up to date in bulk, when somebody needs the order.
type table struct {
	latest   map[kv.Key]entry
	ordered  tree     // latest, but for the keys in unsorted
	unsorted []kv.Key // each once
	tally    Tally
	serial   uint64
}

// tree is copied in constant time.
type tree = btree.Map[kv.Key, entry]

type entry struct {
	kv.Record
	serial   uint64 // tells a checkpoint whether the key has been written again
	unsorted bool
}

// Tally sums up the table.
type Tally struct {
	Bytes    int // an estimate of the memory that a checkpoint would free
	Deletes  int // which every scan that meets them must step over
	Expiring int
}

// count adds a write, or with a sign of -1 takes it away.
func (t *Tally) count(w kv.Write, sign int) {
	t.Bytes += sign * w.Size()
	if !w.Exists() {
		t.Deletes += sign
	} else if w.Expires != 0 {
		t.Expiring += sign
	}
}

func (t *table) set(w kv.Write) {
	old, replaced := t.latest[w.Key]
	if replaced {
		t.tally.count(kv.Write{Key: w.Key, Record: old.Record}, -1)
	}
	if !old.unsorted {
		t.unsorted = append(t.unsorted, w.Key)
	}
	t.serial++
	t.tally.count(w, 1)
	t.latest[w.Key] = entry{Record: w.Record, serial: t.serial, unsorted: true}
}

// sort brings up to n keys of the tree up to date.
func (t *table) sort(n int) {
	rest := max(0, len(t.unsorted)-n)
	for _, key := range t.unsorted[rest:] {
		e := t.latest[key]
		e.unsorted = false
		t.latest[key] = e
		t.ordered.Set(key, e)
	}
	clear(t.unsorted[rest:])
	t.unsorted = t.unsorted[:rest]
}

func (t *table) snapshot() Snapshot {
	t.sort(len(t.unsorted))
	return Snapshot{t.ordered.Copy()}
}

// drop removes a write of a snapshot, but not one that has replaced it.
func (t *table) drop(w kv.Write, serial uint64) {
	if t.latest[w.Key].serial == serial {
		delete(t.latest, w.Key)
		t.ordered.Delete(w.Key)
		t.tally.count(w, -1)
	}
}

// Snapshot is the table at one moment.
type Snapshot struct {
	table *tree
}

// sortStep is how many keys are sorted in one hold of the lock.
const sortStep = 256

// Snapshot takes time in proportion to the keys written since the last one.
func (s *Store) Snapshot() Snapshot {
	s.lockSorted()
	defer s.mu.Unlock()
	return s.table.snapshot()
}

// lockSorted takes mu when little is left to sort. Until then reads and writes go on.
func (s *Store) lockSorted() {
	s.mu.Lock()
	for steps := len(s.table.unsorted) / sortStep; steps > 0; steps-- {
		s.table.sort(sortStep)
		s.mu.Unlock()
		runtime.Gosched() // or whoever that woke would find the lock taken again
		s.mu.Lock()
	}
}
