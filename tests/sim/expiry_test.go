package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/tuning"
	"github.com/tandemkv/tandem/tests/internal/history"
)

// leaseTime ends well before a new master's first sweep.
const leaseTime = 200 * time.Millisecond

// lease puts a key with a time to live, and returns the true time at which that ends.
func (w *world) lease(key string, ttl time.Duration) (end time.Time) {
	w.t.Helper()
	require.NoError(w.t, w.user.Lease(w.ctx, key, ttl).Err)
	record, err := w.admin.GetRecord(w.ctx, key)
	require.NoError(w.t, err)
	return record.Expires.Add(-w.master().skew.Offset)
}

// setClock restarts a server, after a power cut, with its clock off by offset.
func (n *node) setClock(offset time.Duration) {
	defer n.blackout()()
	n.awaitDown()
	n.mu.Lock()
	defer n.mu.Unlock()
	n.skew.Offset = offset
}

func (w *world) requireOutcome(want history.Outcome, r history.Request) {
	w.t.Helper()
	require.Equal(w.t, want, r.Outcome, "%v: %v", r, r.Err)
}

func TestAKeyExpiresByTheMastersClockAlone(t *testing.T) {
	variants(t, map[string]time.Duration{"the slaves are ahead": time.Hour, "the slaves are behind": -time.Hour}, func(t *testing.T, offset time.Duration) {
		simulate(t, staged(2, cached), func(w *world) {
			const ttl = 10 * time.Second
			key, began := history.Key(0), time.Now()
			end := w.lease(key, ttl)
			require.False(w.t, end.Before(began.Add(ttl)))
			for _, n := range w.slaves() {
				n.setClock(offset)
			}
			w.master().kill()()
			w.awaitHealth()

			time.Sleep(time.Until(end) - 5*time.Millisecond)
			w.requireOutcome(history.Done, w.user.Get(w.ctx, key))
			time.Sleep(time.Until(end))
			w.requireOutcome(history.NotFound, w.user.Get(w.ctx, key))
		})
	})
}

func TestAKeyReportedAbsentStaysSoUnderAMasterWhoseClockIsBehind(t *testing.T) {
	variants(t, map[string]func(w *world, key string){
		"by a get": func(w *world, key string) { w.requireOutcome(history.NotFound, w.user.Get(w.ctx, key)) },
		"by a del": func(w *world, key string) { w.requireOutcome(history.NotFound, w.user.Del(w.ctx, key)) },
		"in a transaction": func(w *world, key string) {
			require.Equal(w.t, history.Values{key: ""}, w.user.Transact(w.ctx, []string{key}, nil).Reads)
		},
		"by a scan": func(w *world, _ string) {
			_, err := w.admin.First(w.ctx, client.Range{})
			require.ErrorIs(w.t, err, client.ErrNotFound)
		},
		"by a count": func(w *world, _ string) {
			count, err := w.admin.Count(w.ctx, client.Range{})
			require.NoError(w.t, err)
			require.Zero(w.t, count)
		},
	}, func(t *testing.T, findAbsent func(*world, string)) {
		simulate(t, staged(2), func(w *world) {
			key := history.Key(0)
			time.Sleep(time.Until(w.lease(key, leaseTime)))
			findAbsent(w, key)
			restart := w.all((*node).blackout)
			w.master().setClock(-time.Hour)
			restart()
			w.awaitHealth()
			w.requireOutcome(history.NotFound, w.user.Get(w.ctx, key))
		})
	})
}

func TestAnExpiredKeyIsNotReportedAbsentUntilItsDeleteCommits(t *testing.T) {
	simulate(t, staged(2, patient), func(w *world) {
		key := history.Key(0)
		end := w.lease(key, leaseTime)
		prepare := w.holding(link.Prepare, nil, w.slaves()[1])
		time.Sleep(time.Until(end))
		w.requireOutcome(history.Failed, w.user.Get(w.ctx, key))
		prepare.wait()()
	})
}

func TestExpiredKeysAreSweptWithoutBeingRead(t *testing.T) {
	variants(t, map[string]func(*world){
		"in peace":          func(*world) {},
		"after a power cut": func(w *world) { w.all((*node).blackout)() },
		"after a join":      func(w *world) { w.addSlave(w.slaves()[0].id / 2) },
	}, func(t *testing.T, meanwhile func(*world)) {
		simulate(t, staged(3), func(w *world) {
			const ttl = 5 * time.Second
			for i := range 30 {
				require.NoError(w.t, w.user.Lease(w.ctx, history.Key(i), ttl).Err)
			}
			meanwhile(w)
			time.Sleep(ttl + 2*time.Second)
			for _, s := range w.awaitHealth().Slaves {
				require.Zero(w.t, s.Keys, "slave %v", s.ID)
			}
		})
	})
}

func TestASweepDoesNotUseUpIgnoreNext(t *testing.T) {
	simulate(t, staged(2), func(w *world) {
		w.lease(history.Key(0), leaseTime)
		b := w.slaves()[1]
		require.NoError(w.t, w.admin.IgnoreNextAt(w.ctx, b.id))
		time.Sleep(3 * time.Second)
		require.Zero(w.t, b.in(w.awaitSettled()).Keys)
		w.requireOutcome(history.Failed, w.user.Put(w.ctx, history.Key(1), 0))
	})
}

// roomy gives the slaves the segments and checkpoints of real ones.
func roomy(s *settings) { s.Slave = tuning.Slave{} }

// expireMany returns at the moment when 20,000 keys, which sort before all others, have expired.
func (w *world) expireMany() {
	const perTxn = 10_000
	for i := range 2 {
		txn := w.admin.Begin()
		for n := range perTxn {
			require.NoError(w.t, txn.Put(fmt.Sprint("!", i*perTxn+n), nil, client.WithTTL(leaseTime)))
		}
		require.NoError(w.t, txn.Commit(w.ctx))
	}
	time.Sleep(leaseTime)
}

func TestConcurrentCountsAllLeaveOutKeysThatHaveJustExpired(t *testing.T) {
	simulate(t, staged(2, roomy), func(w *world) {
		w.expireMany()
		var group errgroup.Group
		counts := make([]int64, 4)
		for i := range counts {
			group.Go(func() (err error) {
				counts[i], err = w.admin.Count(w.ctx, client.Range{})
				return err
			})
		}
		require.NoError(w.t, group.Wait())
		require.Equal(w.t, make([]int64, len(counts)), counts)
	})
}

func TestFirstGetsPastManyKeysThatHaveJustExpired(t *testing.T) {
	// Syncs are slow enough that the sweep does not clear the way in time.
	simulate(t, staged(2, roomy, func(s *settings) { s.SyncTime = 50 * time.Millisecond }), func(w *world) {
		key := w.fill(1)[0]
		w.expireMany()
		first, err := w.admin.First(w.ctx, client.Range{})
		require.NoError(w.t, err)
		require.Equal(w.t, key, first.Key)
	})
}

func TestACountIsNotHeldUpByExpiredKeysOutsideItsBounds(t *testing.T) {
	simulate(t, staged(2), func(w *world) {
		w.put("in/1", "in/2")
		end := w.lease("out", leaseTime)
		w.awaitSettled()
		defer w.slaves()[1].kill()()
		time.Sleep(time.Until(end))

		count, err := w.admin.Count(w.ctx, client.Prefix("in/"))
		require.NoError(w.t, err)
		require.EqualValues(w.t, 2, count)
		_, err = w.admin.Count(w.ctx, client.Range{})
		require.ErrorIs(w.t, err, client.ErrFailed)
	})
}
