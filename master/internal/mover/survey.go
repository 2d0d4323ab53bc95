package mover

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/master/internal/peer"
	"github.com/tandemkv/tandem/master/internal/roster"
)

// survey is what several slaves hold of one stretch of keys. It is taken without locks,
// so a key that is being written may seem to differ.
type survey struct {
	keys    []kv.Key // sorted
	digests map[uint64]map[kv.Key]peer.Digest
	next    kv.Key // the key to go on after; empty at the end
}

func down(id uint64) error { return fmt.Errorf("slave %d is down", id) }

// survey lists the next page after a key, in the arcs that are asked of each slave.
func (m *Mover) survey(ctx context.Context, at *roster.Snapshot, asked map[uint64]ring.Arcs, after kv.Key) (*survey, error) {
	for id := range asked {
		if at.Sessions[id] == nil {
			return nil, down(id)
		}
	}
	s := &survey{digests: map[uint64]map[kv.Key]peer.Digest{}}
	var (
		group errgroup.Group
		mu    sync.Mutex
	)
	for id, arcs := range asked {
		group.Go(func() error {
			q := link.Query{Epoch: at.Ring.Epoch, Arcs: arcs, Limit: m.Page, Bytes: kv.MaxPageBytes}
			digests, next, err := at.Sessions[id].List(ctx, m.Timeout, q.Over(kv.Span{}.After(after)))
			if err != nil {
				return fmt.Errorf("slave %d: %w", id, err)
			}
			mu.Lock()
			defer mu.Unlock()
			s.digests[id], s.keys = digests, slices.AppendSeq(s.keys, maps.Keys(digests))
			// The stretch ends where the first listing does.
			if next != "" && (s.next == "" || next < s.next) {
				s.next = next
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	s.keys = slices.DeleteFunc(s.keys, func(key kv.Key) bool { return s.next != "" && key > s.next })
	slices.Sort(s.keys)
	s.keys = slices.Compact(s.keys)
	return s, nil
}

// newest returns the slave with the latest sound record of key, or else fallback.
func (s *survey) newest(key kv.Key, fallback uint64) uint64 {
	best := fallback
	for id, digests := range s.digests {
		if digests[key].Version > s.digests[best][key].Version {
			best = id
		}
	}
	return best
}

// liveSource returns a range's first in-sync replica that is up.
func liveSource(at *roster.Snapshot, rg ring.Range) (uint64, bool) {
	for _, replica := range rg.Replicas {
		if replica.InSync && at.Sessions[replica.ID] != nil {
			return replica.ID, true
		}
	}
	return 0, false
}
