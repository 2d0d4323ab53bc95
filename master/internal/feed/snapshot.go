package feed

import (
	"slices"
	"strings"

	"github.com/tandemkv/tandem/internal/kv"
)

// snapshot is the list and a prefix's trail at one moment. It is read without the lock.
type snapshot struct {
	first  kv.Stamp
	list   []operation
	prefix kv.Key
	since  kv.Stamp
	hits   []kv.Stamp
}

func (s *snapshot) end() kv.Stamp { return s.first + kv.Stamp(len(s.list)) }

// page takes the whole operations that follow a cursor, until it has a page of them.
func (s *snapshot) page(cursor kv.Stamp) kv.Changes {
	passed, _ := slices.BinarySearch(s.hits, cursor)
	s.hits = s.hits[passed:]

	// A cursor may be older than the list, if the trail shows that it has missed nothing.
	at := s.seek(cursor)
	if at < s.first || cursor > s.end() {
		return kv.Changes{Cursor: s.end(), Gap: cursor != 0}
	}
	operations := slices.Grow([][]kv.Write(nil), min(len(s.hits), likelyPage))
	for size := 0; at < s.end() && size < kv.MaxPageBytes; at = s.seek(at + 1) {
		if writes := part(s.list[at-s.first].writes, s.prefix); len(writes) > 0 {
			operations, size = append(operations, writes), size+sizeOf(writes)
		}
	}
	return kv.Changes{Operations: operations, Cursor: at}
}

// likelyPage is the most operations that a page makes room for in advance.
const likelyPage = 1024

// seek moves a cursor past the operations that are known to be of no interest. Each call's
// cursor is at most one past the result of the call before.
func (s *snapshot) seek(cursor kv.Stamp) kv.Stamp {
	if len(s.hits) > 0 && s.hits[0] < cursor {
		s.hits = s.hits[1:]
	}
	switch {
	case cursor < s.since:
		return cursor
	case len(s.hits) > 0:
		return s.hits[0]
	}
	return s.end()
}

// part returns the writes under a prefix.
func part(writes []kv.Write, prefix kv.Key) []kv.Write {
	inside := func(w kv.Write) bool { return strings.HasPrefix(string(w.Key), string(prefix)) }
	outside := func(w kv.Write) bool { return !inside(w) }
	switch {
	case !slices.ContainsFunc(writes, outside):
		return writes
	case !slices.ContainsFunc(writes, inside):
		return nil
	}
	return slices.DeleteFunc(slices.Clone(writes), outside)
}
