package sim

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/history"
)

// spread writes, and returns, a key with each slave as its primary.
func (w *world) spread() (keys []string) {
	status := w.awaitHealth()
	for _, n := range w.slaves() {
		keys = append(keys, keyOn(status, n))
	}
	w.put(keys...)
	w.awaitSettled()
	return keys
}

// rewrite commits a transaction that reads some keys and gives others new values.
func (w *world) rewrite(read []string, written ...string) history.Request {
	return w.user.Transact(w.ctx, read, func(history.Values) history.Values {
		values := history.Values{}
		for _, key := range written {
			values[key] = w.user.Fresh()
		}
		return values
	})
}

func (w *world) beginRewrite(read []string, written ...string) (result func() history.Request) {
	return w.begin(func() history.Request { return w.rewrite(read, written...) })
}

// showing returns how many of its writes a transaction has left in the store.
func (w *world) showing(txn history.Request) (count int) {
	w.t.Helper()
	for key, label := range txn.Writes {
		r := w.user.Get(w.ctx, key)
		require.NoError(w.t, r.Err)
		if r.Value == label {
			count++
		}
	}
	return count
}

// watch reads keys over and over, forwards and backwards. The audit judges the answers.
func (w *world) watch(keys []string) (stop func()) {
	var watchers sync.WaitGroup
	stopped := make(chan struct{})
	for _, stride := range []int{1, len(keys) - 1} {
		c := w.history.Client(w.admin)
		watchers.Go(func() {
			for i := 0; ; i += stride {
				c.Get(w.ctx, keys[i%len(keys)])
				select {
				case <-time.After(2 * time.Millisecond):
				case <-stopped:
					return
				case <-w.ctx.Done():
					return
				}
			}
		})
	}
	w.tasks.Go(watchers.Wait)
	return func() {
		close(stopped)
		watchers.Wait()
	}
}

func TestACrashAtAnyStepOfATransactionLeavesAllOfItOrNone(t *testing.T) {
	type crash struct {
		replicas int
		before   kvmessage.Type
		victims  func(w *world, slave *node) (restart func())
	}
	crashes := map[string]crash{}
	for _, replicas := range []int{1, 2} {
		for _, before := range []kvmessage.Type{link.Prepare, kvmessage.Ready, kvmessage.Commit, kvmessage.Ack} {
			for name, victims := range map[string]func(*world, *node) func(){
				"the master":    func(w *world, _ *node) func() { return w.master().kill() },
				"that slave":    func(_ *world, n *node) func() { return n.blackout() },
				"another slave": func(w *world, _ *node) func() { return w.slaves()[0].blackout() },
				"everything":    func(w *world, _ *node) func() { return w.all((*node).blackout) },
			} {
				crashes[fmt.Sprintf("%s before one %s with replicas=%d", name, before, replicas)] = crash{replicas, before, victims}
			}
		}
	}
	variants(t, crashes, func(t *testing.T, c crash) {
		simulate(t, staged(4, func(s *settings) { s.Replicas = c.replicas }), func(w *world) {
			keys, late := w.spread(), w.slaves()[2]
			from, to := w.master(), late
			if c.before == kvmessage.Ready || c.before == kvmessage.Ack {
				from, to = to, from
			}
			stop, step := w.watch(keys), w.losing(c.before, from, to)
			result := w.beginRewrite(keys, keys...)
			lose := step.wait()
			time.Sleep(50 * time.Millisecond) // the other slaves get as far as they can
			together(c.victims(w, late), lose)()
			txn := result()
			w.awaitSettled()
			stop()

			allowed := map[history.Outcome][]int{history.Done: {len(keys)}, history.Failed: {0}, history.Unknown: {0, len(keys)}}
			require.Contains(w.t, allowed[txn.Outcome], w.showing(txn), txn)
		})
	})
}

func TestPlainReadsNeverSeeHalfOfATransaction(t *testing.T) {
	variants(t, map[string]func(*settings){"with a cache": cached, "without": func(*settings) {}}, func(t *testing.T, cache func(*settings)) {
		simulate(t, staged(4, patient, cache), func(w *world) {
			keys, late := w.spread(), w.slaves()[2]
			defer w.watch(keys)()
			earlier := w.rewrite(keys, keys...)
			w.awaitSettled()

			vote, commit := w.holding(kvmessage.Ready, late, nil), w.holding(kvmessage.Commit, nil, late)
			result := w.beginRewrite(keys, keys...)
			deliver := vote.wait()
			time.Sleep(50 * time.Millisecond)
			require.Equal(w.t, len(keys), w.showing(earlier), "while one vote is missing")

			deliver()
			txn := result()
			deliver = commit.wait()
			time.Sleep(50 * time.Millisecond)
			require.Equal(w.t, len(keys), w.showing(txn), "while one slave has not heard of the commit")
			deliver()
		})
	})
}

func TestOfTwoTransactionsThatWouldSkewOneConflicts(t *testing.T) {
	variants(t, map[string]func(*world, ...string){"keys that exist": (*world).put, "absent keys": (*world).del}, func(t *testing.T, prepare func(*world, ...string)) {
		simulate(t, staged(2, oneReplica, patient), func(w *world) {
			keys := w.spread()
			prepare(w, keys...)
			w.awaitSettled()
			vote := w.holding(kvmessage.Ready, w.slaves()[0], nil)
			first := w.beginRewrite(keys, keys[0])
			deliver := vote.wait()
			second := w.beginRewrite(keys, keys[1])
			time.Sleep(100 * time.Millisecond)
			deliver()
			require.Equal(w.t, history.Done, first().Outcome)
			require.Equal(w.t, history.Conflict, second().Outcome)
		})
	})
}

func TestATransactionThatOnlyReadsIsValidated(t *testing.T) {
	simulate(t, staged(3), func(w *world) {
		keys := w.spread()
		stale := w.user.Transact(w.ctx, keys, func(history.Values) history.Values {
			w.put(keys[1])
			return nil
		})
		require.Equal(w.t, history.Conflict, stale.Outcome)
	})
}

func TestAnOpenTransactionSurvivesARestartOfEverything(t *testing.T) {
	simulate(t, staged(3), func(w *world) {
		keys := w.spread()
		require.NoError(w.t, w.user.Transact(w.ctx, keys, func(history.Values) history.Values {
			w.all((*node).blackout)()
			w.awaitHealth()
			return history.Values{keys[0]: w.user.Fresh(), keys[1]: ""}
		}).Err)
	})
}

func TestADeletedKeyIsAbsentToAConditionToo(t *testing.T) {
	simulate(t, staged(2), func(w *world) {
		const key = "unrecorded"
		for range 2 {
			require.NoError(w.t, w.admin.Put(w.ctx, key, nil, client.IfAbsent()))
			require.NoError(w.t, w.admin.Del(w.ctx, key))
			w.awaitSettled() // now only the slaves know of the delete
		}
	})
}
