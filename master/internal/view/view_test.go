package view

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
)

const (
	key       kv.Key = "ukey"
	cacheSize        = 1 << 20
)

func record(version kv.Stamp) kv.Record { return kv.Record{Value: []byte("value"), Version: version} }

func put(version kv.Stamp) []kv.Write { return []kv.Write{{Key: key, Record: record(version)}} }

func requireKnown(t *testing.T, v *View, want kv.Record) {
	t.Helper()
	got, known := v.Get(key)
	require.True(t, known)
	require.Equal(t, want, got)
}

func requireUnknown(t *testing.T, v *View) {
	t.Helper()
	_, known := v.Get(key)
	require.False(t, known)
}

func TestWriteStaysPublishedUntilItsOwnRetirement(t *testing.T) {
	v := New(0)
	v.Publish(put(1))
	v.Publish(put(2))
	v.Retire(put(1))
	requireKnown(t, v, record(2))
	v.Retire(put(2))
	requireUnknown(t, v)
}

func TestCacheIsWrittenThroughDeletesIncluded(t *testing.T) {
	v := New(cacheSize)
	// A deleted key reads like one that never was, or a condition on its absence would fail.
	for _, test := range []struct{ written, read kv.Record }{{record(1), record(1)}, {kv.Record{Version: 2}, kv.Record{}}} {
		writes := []kv.Write{{Key: key, Record: test.written}}
		v.Publish(writes)
		requireKnown(t, v, test.read)
		v.Retire(writes)
		requireKnown(t, v, test.read)
		_, published := v.Published(key)
		require.False(t, published)
	}
}

func TestPublishingCancelsAFill(t *testing.T) {
	v := New(cacheSize)
	slow := v.BeginFill(key)
	v.Publish(put(2))
	v.Retire(put(2))
	later := v.BeginFill(key) // must not revive the slow one
	v.EndFill(slow, new(record(1)))
	requireKnown(t, v, record(2))
	v.EndFill(later, nil)
	require.Empty(t, v.fills)
}

func TestFillStandsUntilItsLastReaderEnds(t *testing.T) {
	v := New(cacheSize)
	failed, succeeded := v.BeginFill(key), v.BeginFill(key)
	v.EndFill(failed, nil)
	requireUnknown(t, v)
	v.EndFill(succeeded, new(record(1)))
	requireKnown(t, v, record(1))
	require.Empty(t, v.fills)
}

func TestClearDropsTheCacheAndItsFillsButNotWhatIsPublished(t *testing.T) {
	v := New(cacheSize)
	v.Publish(put(1))
	fill := v.BeginFill(key)
	v.Clear()
	requireKnown(t, v, record(1))
	v.Retire(put(1))
	v.EndFill(fill, new(record(1)))
	requireUnknown(t, v)
}

func TestCacheIsBoundedInBytesAndEvictsNothingPublished(t *testing.T) {
	v := New(cacheSize)
	writes := make([]kv.Write, 1_000)
	for i := range writes {
		writes[i] = kv.Write{Key: kv.Key(fmt.Sprint("u", i)), Record: kv.Record{Value: make([]byte, 10<<10), Version: 1}}
	}
	known := func() (size int) {
		for _, w := range writes {
			if _, ok := v.Get(w.Key); ok {
				size += len(w.Value)
			}
		}
		return size
	}
	v.Publish(writes)
	require.Equal(t, len(writes)*10<<10, known())
	v.Retire(writes)
	require.LessOrEqual(t, known(), cacheSize)
	require.Greater(t, known(), cacheSize/2)
}

func TestAReaderNeverSeesPartOfAnOperation(t *testing.T) {
	v, done := New(0), make(chan struct{})
	go func() {
		defer close(done)
		for version := range kv.Stamp(2_000) {
			writes := put(version + 1)
			for _, other := range []kv.Key{"u1", "u2", "u3", "ulast"} {
				writes = append(writes, kv.Write{Key: other, Record: record(version + 1)})
			}
			v.Publish(writes)
		}
	}()
	for first := (kv.Record{}); first.Version < 2_000; {
		first, _ = v.Get(key)
		last, _ := v.Get("ulast")
		require.GreaterOrEqual(t, last.Version, first.Version)
	}
	<-done
}
