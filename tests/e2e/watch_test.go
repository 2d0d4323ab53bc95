package e2e

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/tests/internal/harness"
)

func (c *cluster) watch(addr, prefix string) *client.Watcher {
	c.t.Helper()
	watcher, err := c.connect(addr).Watch(c.t.Context(), prefix)
	require.NoError(c.t, err)
	return watcher
}

// nextChanges returns what the next transaction has written, or nil for a gap.
func (c *cluster) nextChanges(watcher *client.Watcher) records {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), harness.Patience)
	defer cancel()
	event, err := watcher.Next(ctx)
	require.NoError(c.t, err)
	if event.Gap {
		return nil
	}
	changes := records{}
	for _, change := range event.Changes {
		changes[change.Key] = change.Value
	}
	return changes
}

func TestAWatchHasEachCommitUnderItsPrefixAndNothingElse(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	c.write(records{"a/before": {1}})
	watchers := []*client.Watcher{c.watch(c.Master.Addr, "a/"), c.watch(c.Slaves[0].Addr, "a/")}

	c.write(records{"b": {1}})
	require.NoError(t, c.kv.IgnoreNextAt(t.Context(), c.Slaves[0].ID))
	require.ErrorIs(t, c.kv.Put(t.Context(), "a/refused", nil), client.ErrFailed)
	require.NoError(t, c.commit(records{"a/empty": {}, "a/\xff": everyByte(), "a/before": nil, "b": {2}}))
	require.NoError(t, c.kv.Put(t.Context(), "a/brief", []byte{3}, client.WithTTL(time.Millisecond)))

	for _, watcher := range watchers {
		require.Equal(t, records{"a/empty": {}, "a/\xff": everyByte(), "a/before": nil}, c.nextChanges(watcher))
		require.Equal(t, records{"a/brief": {3}}, c.nextChanges(watcher))
		require.Equal(t, records{"a/brief": nil}, c.nextChanges(watcher))
	}
}

func TestALargeTransactionComesWholeAndASlowReaderGetsAGap(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	quick, slow := c.watch(c.Slaves[0].Addr, ""), c.watch(c.Master.Addr, "")
	value := slices.Repeat([]byte("v"), 4<<20)
	for range 3 {
		large := records{"a": value, "b": value, "c": value}
		require.NoError(t, c.commit(large))
		require.True(t, maps.EqualFunc(large, c.nextChanges(quick), slices.Equal))
	}
	require.Nil(t, c.nextChanges(slow))
	require.Equal(t, c.write(records{"d": {1}}), c.nextChanges(slow))
}

func TestKVClientWatchFlushesEachLineAndOutlastsTheMaster(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	watch := c.NewProcess("watch", c.KVClient, "--addr", c.Master.Addr, "watch", "k")
	require.NoError(t, watch.Start())
	await := func(text string) {
		t.Helper()
		_, err := watch.WaitForLine(t.Context(), text)
		require.NoError(t, err)
	}
	await("watching")
	c.succeed("put", "k", "v")
	await(fmt.Sprintf(`{"op":"put","key":"k","value":"v","version":"%d"}`, c.record("k").Version))

	c.Master.Kill()
	c.revive()
	await(`{"op":"gap"}`)
	c.succeed("del", "k")
	await(`{"op":"del","key":"k","version":"`)
	require.NoError(t, watch.Stop(t.Context()))
}
