package store

import (
	"encoding/binary"
	"io"
	"sort"

	"go.etcd.io/bbolt"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
)

// A branch page of bbolt, in the machine's byte order. An element's key is at an offset
// from that element.
//
//	| id 8 | flags 2 | count 2 | overflow 4 | elements... | keys... |
//	element: | offset 4 | key's size 4 | child's id 8 |
const (
	pageHeaderSize = 16
	elementSize    = 16
	branchFlag     = 1

	maxDepth = 16 // ends the walk of a tree that damage has made a cycle
)

// prefetch has the kernel begin to read the pages that sorted writes will change. bbolt would
// fault them in one at a time, which is most of a checkpoint once the file is not in memory.
// It is only a hint, so whatever goes wrong here is left for bbolt to find.
func (s *Store) prefetch(records *bbolt.Bucket, writes []kv.Write) {
	if s.file == nil || records.Root() == 0 { // a simulated disk, or a bucket too small to have pages
		return
	}
	size := records.Tx().DB().Info().PageSize
	descend(s.file, size, subtree{int64(records.Root()), writes}, func(offset int64) { host.ReadAhead(s.file, offset, size) })
}

// subtree is a page, and the writes that belong below it.
type subtree struct {
	page   int64
	writes []kv.Write
}

// descend announces the pages on the way to each write, a whole level before it reads any of them.
func descend(file io.ReaderAt, pageSize int, root subtree, announce func(offset int64)) {
	page, level := make([]byte, pageSize), []subtree{root}
	for range maxDepth {
		for _, t := range level {
			announce(t.page * int64(pageSize))
		}
		var below []subtree
		for _, t := range level {
			if _, err := file.ReadAt(page, t.page*int64(pageSize)); err != nil || binary.NativeEndian.Uint16(page[8:]) != branchFlag {
				return // all leaves are on one level
			}
			below = branch(page).deal(below, t.writes)
		}
		level = below
	}
}

type branch []byte

// deal appends the children that get some of the writes.
func (b branch) deal(to []subtree, writes []kv.Write) []subtree {
	count := min(int(binary.NativeEndian.Uint16(b[10:])), (len(b)-pageHeaderSize)/elementSize)
	for i := 0; i < count && len(writes) > 0; i++ {
		n := len(writes)
		if i+1 < count {
			next, _ := b.element(i + 1)
			n = sort.Search(n, func(j int) bool { return string(writes[j].Key) >= string(next) })
		}
		if _, child := b.element(i); n > 0 {
			to, writes = append(to, subtree{child, writes[:n]}), writes[n:]
		}
	}
	return to
}

// element returns as much of a child's first key as is on the page.
func (b branch) element(i int) (key []byte, child int64) {
	e := b[pageHeaderSize+i*elementSize:]
	key = e[min(uint64(binary.NativeEndian.Uint32(e)), uint64(len(e))):]
	return key[:min(uint64(binary.NativeEndian.Uint32(e[4:])), uint64(len(key)))], int64(binary.NativeEndian.Uint64(e[8:]))
}
