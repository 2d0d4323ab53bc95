package feed

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
)

func sweep(f *Feed) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.index.sweep(f.end())
}

// poll is a request that does not wait.
func poll(f *Feed, prefix kv.Key, cursor kv.Stamp) kv.Changes {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return f.Next(ctx, prefix, cursor)
}

// history is every operation that was published, with nothing dropped and no index.
type history [][]kv.Write

func (h history) under(prefix kv.Key) (operations [][]kv.Write) {
	for _, writes := range h {
		writes = slices.DeleteFunc(slices.Clone(writes), func(w kv.Write) bool { return !strings.HasPrefix(string(w.Key), string(prefix)) })
		if len(writes) > 0 {
			operations = append(operations, writes)
		}
	}
	return operations
}

func versions(operations [][]kv.Write) (all [][]kv.Stamp) {
	for _, writes := range operations {
		var some []kv.Stamp
		for _, w := range writes {
			some = append(some, w.Version)
		}
		all = append(all, some)
	}
	return all
}

func TestWhateverTheIndexKnowsAPageIsWhatWasPublished(t *testing.T) {
	random, large := rand.New(rand.NewPCG(1, 2)), make([]byte, maxBytes/8)
	key := func() (key kv.Key) {
		for range random.IntN(5) {
			key += kv.Key(rune('a' + random.IntN(2)))
		}
		return key
	}
	following(t, func(t *testing.T, f *Feed, start kv.Stamp) {
		var all history
		var version kv.Stamp
		var gaps, spared int
		for range 50_000 {
			switch n := random.IntN(100); {
			case n < 5:
				sweep(f)
			case n < 50:
				writes := puts(0, []kv.Key{key(), key(), key()}[:1+random.IntN(3)]...)
				for i := range writes {
					version++
					writes[i].Version = version
				}
				if n < 12 {
					writes[0].Value = large
				}
				all = append(all, writes)
				f.Publish(writes)
			default:
				prefix, from := key(), max(0, len(all)-random.IntN(80))
				cursor := start + kv.Stamp(from)
				page := poll(f, prefix, cursor)
				if page.Gap {
					require.Less(t, cursor, f.first, "the list has all that was asked for")
					gaps++
					continue
				}
				if cursor < f.first {
					spared++
				}
				require.Equal(t, versions(all[from:page.Cursor-start].under(prefix)), versions(page.Operations))
				if sizeOf(slices.Concat(page.Operations...)) < kv.MaxPageBytes {
					require.Equal(t, f.end(), page.Cursor, "only a full page ends early")
				}
			}
		}
		assert.Positive(t, gaps)
		assert.Positive(t, spared)
	})
}

func TestAWatcherDoesNotLookAtTheOperationsOfOthers(t *testing.T) {
	following(t, func(t *testing.T, f *Feed, cursor kv.Stamp) {
		poll(f, "a", cursor)
		f.Publish(puts(0, "b"))
		f.Publish(puts(0, "a"))
		f.list[0].writes = puts(0, "a, for whoever looks")
		assert.Equal(t, [][]kv.Write{puts(0, "a")}, poll(f, "a", cursor).Operations)
	})
}

func TestWhatIsNotAskedForOutlivesOneSweepAndNotTwo(t *testing.T) {
	following(t, func(t *testing.T, f *Feed, cursor kv.Stamp) {
		poll(f, "a", cursor)
		f.Publish(puts(0, "a"))
		sweep(f)
		require.Contains(t, f.index.trails, kv.Key("a"))
		assert.Equal(t, []kv.Stamp{cursor}, f.index.trails["a"].hits)
		assert.Zero(t, f.index.spent)
		sweep(f)
		assert.Empty(t, f.index.trails)
	})
}

func TestAbandonedPrefixesDoNotSlowCommitsForGood(t *testing.T) {
	following(t, func(t *testing.T, f *Feed, cursor kv.Stamp) {
		for n := range 10 * maxPrefix {
			poll(f, kv.Key(strings.Repeat("a", n)), cursor)
		}
		require.Len(t, f.index.lengths, maxPrefix+1)
		other := puts(0, kv.Key(strings.Repeat("b", maxPrefix)))
		for range 2 * sweepAfter / missSize / maxPrefix {
			f.Publish(other)
		}
		assert.Empty(t, f.index.lengths)
	})
}

func TestLongPrefixesThatShareATrailAreToldApart(t *testing.T) {
	following(t, func(t *testing.T, f *Feed, cursor kv.Stamp) {
		start := kv.Key(strings.Repeat("x", maxPrefix))
		answer := waiting(t, f, start+"a", cursor)
		for range 3 { // more than the list holds
			f.Publish(puts(maxBytes/2, start+"b"))
			synctest.Wait()
			require.Empty(t, answer)
		}
		f.Publish(puts(0, start+"a1"))
		synctest.Wait()
		require.Len(t, answer, 1)
		assert.Equal(t, kv.Changes{Operations: [][]kv.Write{puts(0, start+"a1")}, Cursor: cursor + 4}, <-answer)
	})
}

func TestTheIndexIsBounded(t *testing.T) {
	long := kv.Key(strings.Repeat("a", 100))
	for name, grow := range map[string]func(*Feed){
		"in prefixes": func(f *Feed) {
			for i := range 4 * sweepAfter / trailSize {
				poll(f, long+kv.Key(fmt.Sprint(i)), 0)
			}
		},
		"in hits": func(f *Feed) {
			for i := range 4 * sweepAfter / hitSize / len(long) {
				poll(f, long[:i%len(long)], 0)
				f.Publish(puts(0, long))
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			following(t, func(t *testing.T, f *Feed, _ kv.Stamp) {
				grow(f)
				size := 0
				for prefix, trail := range f.index.trails {
					size += trailSize + len(prefix) + hitSize*len(trail.hits)
				}
				assert.Less(t, size, 2*sweepAfter+sweepAfter/10)
			})
		})
	}
}

func TestAFeedThatNobodyWatchesHasNoIndex(t *testing.T) {
	following(t, func(t *testing.T, f *Feed, _ kv.Stamp) {
		time.Sleep(forgetAfter + 1)
		f.Publish(puts(0, "a"))
		assert.Empty(t, f.index.trails)
		assert.Empty(t, f.index.lengths)
	})
}
