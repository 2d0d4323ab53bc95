package feed

import (
	"fmt"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
)

func puts(size int, keys ...kv.Key) (writes []kv.Write) {
	for _, key := range keys {
		writes = append(writes, kv.Write{Key: key, Record: kv.Record{Value: make([]byte, size)}})
	}
	return writes
}

func newFeed(term uint64) *Feed { return New(term, host.Host{}.OrReal().Clock) }

// following runs test, on a virtual clock, with a feed and the cursor of its present.
func following(t *testing.T, test func(t *testing.T, f *Feed, cursor kv.Stamp)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		f := newFeed(1)
		f.Publish(puts(0, "a", "before"))
		asked := time.Now()
		opened := f.Next(t.Context(), "", 0)
		require.Zero(t, time.Since(asked))
		require.Equal(t, kv.Changes{Cursor: opened.Cursor}, opened)
		require.NotZero(t, opened.Cursor)
		test(t, f, opened.Cursor)
	})
}

// waiting returns once a request is waiting.
func waiting(t *testing.T, f *Feed, prefix kv.Key, cursor kv.Stamp) <-chan kv.Changes {
	answer := make(chan kv.Changes, 1)
	go func() { answer <- f.Next(t.Context(), prefix, cursor) }()
	synctest.Wait()
	return answer
}

func TestAWatcherGetsItsPartOfEachOperationInOrder(t *testing.T) {
	following(t, func(t *testing.T, f *Feed, cursor kv.Stamp) {
		f.Publish(puts(0, "a1", "b1", "a2"))
		f.Publish(puts(0, "b2"))
		f.Publish(puts(0, "a1"))
		assert.Equal(t, kv.Changes{Operations: [][]kv.Write{puts(0, "a1", "a2"), puts(0, "a1")}, Cursor: cursor + 3}, f.Next(t.Context(), "a", cursor))
		assert.Equal(t, kv.Changes{Operations: [][]kv.Write{puts(0, "b1"), puts(0, "b2")}, Cursor: cursor + 3}, f.Next(t.Context(), "b", cursor))
	})
}

func TestOnlyAChangeOfInterestEndsAWaitEarly(t *testing.T) {
	following(t, func(t *testing.T, f *Feed, cursor kv.Stamp) {
		a, b := waiting(t, f, "a", cursor), waiting(t, f, "b", cursor)
		f.Publish(puts(0, "c"))
		f.Publish(puts(0, "a"))
		synctest.Wait()
		require.Len(t, a, 1)
		require.Empty(t, b)
		assert.Equal(t, kv.Changes{Operations: [][]kv.Write{puts(0, "a")}, Cursor: cursor + 2}, <-a)
		assert.Equal(t, kv.Changes{Cursor: cursor + 2}, <-b)
		assert.Zero(t, f.index.trails["a"].readers+f.index.trails["b"].readers)
	})
}

func TestAWaitingWatcherIsNotLeftBehindByOthersChanges(t *testing.T) {
	following(t, func(t *testing.T, f *Feed, cursor kv.Stamp) {
		answer := waiting(t, f, "a", cursor)
		for range 3 {
			f.Publish(puts(maxBytes/2, "b"))
			sweep(f)
		}
		f.Publish(puts(0, "a"))
		assert.Equal(t, kv.Changes{Operations: [][]kv.Write{puts(0, "a")}, Cursor: cursor + 4}, <-answer)
	})
}

func TestAPageEndsBetweenOperations(t *testing.T) {
	following(t, func(t *testing.T, f *Feed, cursor kv.Stamp) {
		f.Publish(puts(kv.MaxPageBytes, "a", "b"))
		f.Publish(puts(0, "c"))
		page := f.Next(t.Context(), "", cursor)
		require.Len(t, page.Operations, 1)
		assert.Len(t, page.Operations[0], 2)
		assert.Equal(t, [][]kv.Write{puts(0, "c")}, f.Next(t.Context(), "", page.Cursor).Operations)
	})
}

func TestWhateverMayHaveBeenMissedIsAGap(t *testing.T) {
	for name, befall := range map[string]func(*Feed) *Feed{
		"a break":         func(f *Feed) *Feed { f.Break(); return f },
		"another term":    func(*Feed) *Feed { return newFeed(2) },
		"another cluster": func(*Feed) *Feed { f := newFeed(1); f.Publish(puts(0, "a")); return f },
		"a long absence": func(f *Feed) *Feed {
			time.Sleep(forgetAfter + 1)
			f.Publish(puts(0, "a"))
			return f
		},
		"a slow reader": func(f *Feed) *Feed {
			f.Publish(puts(maxBytes/2, "a"))
			f.Publish(puts(maxBytes/2, "a"))
			return f
		},
	} {
		t.Run(name, func(t *testing.T) {
			following(t, func(t *testing.T, f *Feed, cursor kv.Stamp) {
				f = befall(f)
				for _, prefix := range []kv.Key{"", "a"} { // only the first was asked for before
					gap := f.Next(t.Context(), prefix, cursor)
					require.True(t, gap.Gap)
					require.Empty(t, gap.Operations)
					f.Publish(puts(0, "after"))
					assert.Equal(t, kv.Changes{Operations: [][]kv.Write{puts(0, "after")}, Cursor: gap.Cursor + 1}, f.Next(t.Context(), prefix, gap.Cursor))
				}
			})
		})
	}
}

func TestABreakReachesThoseWhoWait(t *testing.T) {
	following(t, func(t *testing.T, f *Feed, cursor kv.Stamp) {
		answer := waiting(t, f, "a", cursor)
		f.Break()
		synctest.Wait()
		require.Len(t, answer, 1)
		assert.True(t, (<-answer).Gap)
	})
}

func TestWhatIsDroppedIsFreed(t *testing.T) {
	following(t, func(t *testing.T, f *Feed, _ kv.Stamp) {
		f.list = make([]operation, 0, 1000) // as many small writes leave it
		writes := puts(1<<20, "a")
		value := weak.Make(&writes[0].Value[0])
		f.Publish(writes)
		for range 3 * maxBytes / 2 >> 20 {
			f.Publish(puts(1<<20, "a"))
		}
		runtime.GC()
		assert.True(t, value.Value() == nil)
		assert.LessOrEqual(t, f.size, maxBytes)
	})
}

func TestALargeWriteDoesNotCopyTheList(t *testing.T) {
	following(t, func(t *testing.T, f *Feed, _ kv.Stamp) {
		writes := puts(64<<10, "a")
		assert.Zero(t, testing.AllocsPerRun(2000, func() { f.Publish(writes) }))
	})
}

func TestConcurrentWatchersEachGetEveryChangeOnce(t *testing.T) {
	const watchers, each = 4, 2000
	following(t, func(t *testing.T, f *Feed, start kv.Stamp) {
		var group sync.WaitGroup
		for i := range watchers {
			group.Go(func() {
				for cursor, seen := start, 0; seen < each; {
					changes := f.Next(t.Context(), kv.Key(fmt.Sprint(i, "/")), cursor)
					if !assert.NotEmpty(t, changes.Operations) {
						return
					}
					for _, writes := range changes.Operations {
						assert.Equal(t, puts(0, kv.Key(fmt.Sprint(i, "/", seen))), writes)
						seen++
					}
					cursor = changes.Cursor
				}
			})
		}
		for n := range watchers * each {
			f.Publish(puts(0, kv.Key(fmt.Sprint(n%watchers, "/", n/watchers))))
			runtime.Gosched()
		}
		group.Wait()
	})
}
