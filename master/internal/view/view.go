// Package view is what the master knows of keys without asking a slave: the writes that
// have committed and may not have reached every replica, and a write-through cache.
package view

import (
	"sync"
	"sync/atomic"

	"github.com/maypok86/otter/v2"

	"github.com/tandemkv/tandem/internal/kv"
)

// cacheOverhead is about what the cache spends on an entry beyond [kv.Write.Size].
const cacheOverhead = 64

// View is safe for concurrent use.
type View struct {
	// mu makes all of an operation's writes appear at once, in the table and in the cache.
	mu        sync.RWMutex
	published map[kv.Key]kv.Record
	fills     map[kv.Key]*Fill
	cache     *otter.Cache[kv.Key, kv.Record] // nil if it is off; it holds absences too

	hits, misses atomic.Uint64
}

// New returns a view with a cache of the given size in bytes.
func New(cacheSize int64) *View {
	v := &View{published: map[kv.Key]kv.Record{}, fills: map[kv.Key]*Fill{}}
	if cacheSize > 0 {
		v.cache = otter.Must(&otter.Options[kv.Key, kv.Record]{
			MaximumWeight: uint64(cacheSize),
			Weigher: func(key kv.Key, r kv.Record) uint32 {
				return uint32(kv.Write{Key: key, Record: r}.Size() + cacheOverhead)
			},
			Executor: func(upkeep func()) { upkeep() }, // no goroutine without an owner
		})
	}
	return v
}

// Publish makes a committed operation's writes visible.
func (v *View) Publish(writes []kv.Write) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, w := range writes {
		v.published[w.Key] = w.Record
		delete(v.fills, w.Key)
		if v.cache != nil {
			v.cache.Set(w.Key, w.Record)
		}
	}
}

// Retire notes that every replica's reads now see these writes.
func (v *View) Retire(writes []kv.Write) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, w := range writes {
		if v.published[w.Key].Version == w.Version {
			delete(v.published, w.Key)
		}
	}
}

// Published returns a key's record if some replica may not have it yet.
func (v *View) Published(key kv.Key) (kv.Record, bool) {
	v.mu.RLock()
	defer v.mu.RUnlock()
	record, ok := v.published[key]
	return record, ok
}

// Get returns a key's latest committed record, if it is known.
func (v *View) Get(key kv.Key) (kv.Record, bool) {
	v.mu.RLock()
	defer v.mu.RUnlock()
	record, ok := v.published[key]
	if !ok && v.cache != nil {
		record, ok = v.cache.GetIfPresent(key)
	}
	if ok {
		v.hits.Add(1)
	}
	return record.AsRead(), ok
}

// Missed counts a read that has had to ask a slave.
func (v *View) Missed() { v.misses.Add(1) }

// Stats is how much use the view has been.
type Stats struct{ Hits, Misses, Bytes uint64 }

// Stats returns the figures of this term.
func (v *View) Stats() Stats {
	stats := Stats{Hits: v.hits.Load(), Misses: v.misses.Load()}
	if v.cache != nil {
		stats.Bytes = v.cache.WeightedSize()
	}
	return stats
}

// Clear empties the cache, for when records have been lost behind its back.
func (v *View) Clear() {
	v.mu.Lock()
	defer v.mu.Unlock()
	clear(v.fills)
	if v.cache != nil {
		v.cache.InvalidateAll()
	}
}

// Fill is the right to cache what a slave says of a key. Publishing the key cancels it,
// so a slow read never brings an old value back.
type Fill struct {
	key     kv.Key
	readers int
}

// BeginFill must come before the Get that misses, and be followed by EndFill.
func (v *View) BeginFill(key kv.Key) *Fill {
	if v.cache == nil {
		return nil
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	fill := v.fills[key]
	if fill == nil {
		fill = &Fill{key: key}
		v.fills[key] = fill
	}
	fill.readers++
	return fill
}

// EndFill caches the record, if there is one and the fill still stands.
func (v *View) EndFill(fill *Fill, record *kv.Record) {
	if fill == nil {
		return
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.fills[fill.key] != fill {
		return
	}
	if record != nil {
		v.cache.Set(fill.key, *record)
	}
	if fill.readers--; fill.readers == 0 {
		delete(v.fills, fill.key)
	}
}
