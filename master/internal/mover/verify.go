package mover

import (
	"context"
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"
	"strings"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/commit"
	"github.com/tandemkv/tandem/master/internal/peer"
	"github.com/tandemkv/tandem/master/internal/roster"
)

// maxDifferences is how many of a page's differences are described.
const maxDifferences = 20

// Verify compares the in-sync replicas over the next stretch of keys. It reports a damaged
// record as a difference, and repairs it.
func (m *Mover) Verify(ctx context.Context, after kv.Key) (kvmessage.Verification, error) {
	ctx, cancel := host.WithTimeout(ctx, m.Clock, m.Timeout)
	defer cancel()
	if err := m.Ledger.AwaitRecovery(ctx); err != nil {
		return kvmessage.Verification{}, err
	}
	for {
		at := m.Roster.Snapshot()
		result, err := m.verify(ctx, at, after)
		overtaken := err != nil && (peer.Refused(err, link.CodeAgain) || at.Ring != m.Roster.Snapshot().Ring)
		if !overtaken || !host.Sleep(ctx, m.Clock, retryPause, nil) {
			return result, err
		}
	}
}

func (m *Mover) verify(ctx context.Context, at *roster.Snapshot, after kv.Key) (kvmessage.Verification, error) {
	result := kvmessage.Verification{Differences: []kvmessage.Difference{}}
	asked := map[uint64]ring.Arcs{}
	for _, member := range at.Ring.Members {
		if arcs := at.Ring.Where(func(rg ring.Range) bool { return rg.InSync(member.ID) }); len(arcs) > 0 {
			asked[member.ID] = arcs
		}
	}
	found, err := m.survey(ctx, at, asked, after)
	if err != nil {
		return result, fmt.Errorf("cannot compare the replicas: %w", err)
	}
	for _, key := range found.keys {
		if kv.DataSpan.Contains(key) { // the marks of a restore are compared too, but are nobody's keys
			result.Keys++
		}
		sources := at.Ring.RangeOf(ring.Hash(key)).Sources()
		first := found.digests[sources[0]][key]
		if !first.Damaged && !slices.ContainsFunc(sources, func(id uint64) bool { return found.digests[id][key] != first }) {
			continue
		}
		detail, damaged, err := m.recheck(ctx, at, key, sources)
		if err != nil {
			return result, err
		}
		for _, id := range damaged {
			if m.mend(ctx, damage{id, key}) {
				detail += fmt.Sprintf("; slave %d is now repaired", id)
			}
		}
		if detail == "" {
			continue
		}
		if result.Differing++; result.Differing <= maxDifferences {
			result.Differences = append(result.Differences, kvmessage.Difference{Key: strconv.Quote(key.Name()), Detail: detail})
		}
	}
	result.Next = []byte(found.next)
	return result, nil
}

// recheck reads a key from each replica while no write is under way. If they differ, it
// says how.
func (m *Mover) recheck(ctx context.Context, at *roster.Snapshot, key kv.Key, sources []uint64) (detail string, damaged []uint64, err error) {
	keys := []kv.Key{key}
	if err := m.Locks.Lock(ctx, keys); err != nil {
		return "", nil, fmt.Errorf("timed out waiting for a write of the key %q", key.Name())
	}
	defer m.Locks.Unlock(keys)
	if _, arriving := m.View.Published(key); arriving {
		return "", nil, nil // every replica is about to have the same write
	}
	var states, lines []string
	for _, id := range sources {
		state := "no record"
		switch writes, err := at.Sessions[id].Fetch(ctx, m.Timeout, "", key); {
		case peer.Refused(err, link.CodeDamaged):
			state, damaged = "a record that fails its checksum", append(damaged, id)
		case err != nil:
			return "", nil, err
		case writes[0].Exists():
			state = fmt.Sprintf("version %d with checksum %08x", uint64(writes[0].Version), crc32.ChecksumIEEE(writes[0].Value))
		}
		states, lines = append(states, state), append(lines, fmt.Sprintf("slave %d has %s", id, state))
	}
	switch {
	case at.Ring != m.Roster.Snapshot().Ring:
		return "", nil, commit.ErrStale
	case len(slices.Compact(states)) == 1 && damaged == nil:
		return "", nil, nil
	}
	return strings.Join(lines, ", "), damaged, nil
}
