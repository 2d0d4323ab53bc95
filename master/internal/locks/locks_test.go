package locks

import (
	"context"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
)

// ask begins to lock keys, and returns when it has them or is waiting.
func ask(ctx context.Context, table *Table, keys ...kv.Key) chan error {
	result := make(chan error, 1)
	go func() { result <- table.Lock(ctx, keys) }()
	synctest.Wait()
	return result
}

func TestKeyGoesToOneWaiterAtATimeInOrderOfArrival(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var table Table
		var line []chan error
		for range 4 {
			line = append(line, ask(t.Context(), &table, "a"))
		}
		for i, turn := range line {
			require.NoError(t, <-turn)
			synctest.Wait()
			for _, later := range line[i+1:] {
				require.Empty(t, later)
			}
			table.Unlock([]kv.Key{"a"})
		}
		require.Empty(t, table.queues)
	})
}

func TestWaiterThatGivesUpFreesWhatItTookAndNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var table Table
		require.NoError(t, <-ask(t.Context(), &table, "b"))
		ctx, cancel := context.WithCancel(t.Context())
		quitter := ask(ctx, &table, "a", "b", "c")
		forA, forB := ask(t.Context(), &table, "a"), ask(t.Context(), &table, "b")
		require.NoError(t, <-ask(t.Context(), &table, "c"))
		require.Empty(t, forA)

		cancel()
		require.ErrorIs(t, <-quitter, context.Canceled)
		require.NoError(t, <-forA)
		synctest.Wait()
		require.Empty(t, forB)
		table.Unlock([]kv.Key{"b"})
		require.NoError(t, <-forB)
	})
}

func TestKeyThatArrivesAsItsWaiterGivesUpIsNotLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		keys := []kv.Key{"a"}
		var table Table
		for range 100 {
			require.NoError(t, table.Lock(t.Context(), keys))
			ctx, cancel := context.WithCancel(t.Context())
			waiter := ask(ctx, &table, keys...)
			cancel()
			table.Unlock(keys)
			if <-waiter == nil {
				table.Unlock(keys)
			}
			require.Empty(t, table.queues)
		}
	})
}

func TestOverlappingSetsOfKeysExcludeEachOtherWithoutDeadlock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var table Table
		var group sync.WaitGroup
		counts := map[kv.Key]*int{"a": new(0), "b": new(0), "c": new(0)}
		for _, keys := range [][]kv.Key{{"a", "b"}, {"b", "c"}, {"a", "c"}, {"a", "b", "c"}} {
			group.Go(func() {
				for range 500 {
					assert.NoError(t, table.Lock(t.Context(), keys))
					for _, key := range keys {
						n := *counts[key]
						runtime.Gosched()
						*counts[key] = n + 1
					}
					table.Unlock(keys)
				}
			})
		}
		group.Wait()
		require.Equal(t, map[kv.Key]*int{"a": new(1500), "b": new(1500), "c": new(1500)}, counts)
	})
}
