package sim

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/history"
)

func threeMasters(s *settings) { s.Masters = 3 }

// outages are the ways in which a leader can fail.
var outages = map[string]func(*world, *node) (end func()){
	"killed":                   func(_ *world, n *node) func() { return n.kill() },
	"without power":            func(_ *world, n *node) func() { return n.blackout() },
	"paused":                   func(_ *world, n *node) func() { return n.pause() },
	"cut off from the masters": func(w *world, n *node) func() { return w.isolate(n, false) },
	"cut off from all":         func(w *world, n *node) func() { return w.isolate(n, true) },
	"on a disk that hangs":     func(_ *world, n *node) func() { return n.hangDisk() },
	"on a disk that fails":     func(_ *world, n *node) func() { return n.disk.Fail(simdisk.Commit) },
}

// at returns a recorded client of one master.
func (w *world) at(n *node) history.Client {
	return w.history.Client(w.connect([]string{n.machine.Addr(clientPort)}))
}

func TestAStandbyTakesOverSoon(t *testing.T) {
	variants(t, outages, func(t *testing.T, fail func(*world, *node) func()) {
		simulate(t, staged(3, threeMasters, cached), func(w *world) {
			keys, old := w.fill(10), w.master()
			defer fail(w, old)()
			time.Sleep(3 * time.Second)
			require.NotEqual(w.t, old.name, w.master().name)
			began := time.Now()
			w.get(keys...)
			w.put(keys...)
			require.Less(w.t, time.Since(began), 2*time.Second, "the client did not find the leader by itself")
			require.NoError(w.t, w.at(w.master()).Put(w.ctx, keys[0], 0).Err)
		})
	})
}

func TestATakeoverSettlesWhatWasInDoubt(t *testing.T) {
	variants(t, outages, func(t *testing.T, fail func(*world, *node) func()) {
		simulate(t, staged(3, threeMasters), func(w *world) {
			a, b, key := w.pair()
			old, commits := w.master(), []*trap{w.holding(kvmessage.Commit, nil, a), w.holding(kvmessage.Commit, nil, b)}
			w.put(key)
			defer together(commits[0].wait(), commits[1].wait(), fail(w, old))()
			w.awaitTakeover(old)
			w.get(key)
		})
	})
}

func TestATakeoverDuringRecoveryOrCopyingLosesNothing(t *testing.T) {
	variants(t, map[string]kvmessage.Type{"recovery": link.HelloReq, "copying": link.Install}, func(t *testing.T, moment kvmessage.Type) {
		variants(t, outages, func(t *testing.T, fail func(*world, *node) func()) {
			simulate(t, staged(2, threeMasters), func(w *world) {
				w.fill(40)
				var struck *node
				strike := w.trap(w.sending(moment, nil, nil), 1, func(site) func() {
					struck = w.master()
					return fail(w, struck)
				})
				if moment == link.Install {
					w.addSlave(12345)
				} else {
					a, b, key := w.pair()
					w.inDoubt(key, a, b)()
				}
				defer strike.wait()()
				w.awaitTakeover(struck)
			})
		})
	})
}

func TestADeposedLeaderAnswersNothingFromItsOldState(t *testing.T) {
	variants(t, outages, func(t *testing.T, fail func(*world, *node) func()) {
		simulate(t, staged(2, threeMasters, cached), func(w *world) {
			_, _, key := w.pair()
			old := w.master()
			stubborn := w.at(old)
			stubborn.Get(w.ctx, key)
			end := fail(w, old)
			w.awaitTakeover(old)
			w.put(key)
			read := w.begin(func() history.Request { return stubborn.Get(w.ctx, key) })
			time.Sleep(100 * time.Millisecond)
			end()
			read()
		})
	})
}

func TestAStandbyPassesRequestsOn(t *testing.T) {
	simulate(t, staged(2, threeMasters), func(w *world) {
		old, standby := w.master(), w.at(w.standbys()[0])
		require.NoError(w.t, standby.Put(w.ctx, "key", 0).Err)
		defer old.kill()()
		time.Sleep(10 * time.Millisecond)
		require.NoError(w.t, standby.Put(w.ctx, "key", 0).Err, "a request during the election waits for it")
		require.NoError(w.t, standby.Transact(w.ctx, []string{"key"}, nil).Err)
	})
}

func TestWithoutAMajorityRequestsFailPromptlyAndSaySo(t *testing.T) {
	simulate(t, staged(2, threeMasters, cached), func(w *world) {
		_, _, key := w.pair()
		last, standbys := w.at(w.master()), w.standbys()
		defer together(standbys[0].kill(), standbys[1].powerCut())()
		time.Sleep(3 * time.Second)
		for _, r := range []history.Request{last.Get(w.ctx, key), last.Put(w.ctx, key, 0)} {
			require.Equal(w.t, history.Failed, r.Outcome)
			require.ErrorContains(w.t, r.Err, "no majority")
			require.Less(w.t, r.Ended-r.Began, 10*time.Millisecond)
		}
	})
}

func TestARollingRestartOfTheMastersFailsNoRequest(t *testing.T) {
	simulate(t, staged(3, threeMasters), func(w *world) {
		stop := w.load(history.Workload{Keys: 20, HotKeys: 1, MaxValue: 100, Pause: 10 * time.Millisecond}, 2)
		for range 3 {
			time.Sleep(time.Second)
			old := w.master()
			restart := old.terminate()
			old.awaitDown()
			require.NotEqual(w.t, old.name, w.master().name, "it left without handing over")
			restart()
			time.Sleep(time.Second)
			w.awaitMasters()
		}
		stop()
		for _, r := range w.history.Requests() {
			require.Contains(w.t, []history.Outcome{history.Done, history.NotFound}, r.Outcome, r.Err)
			require.Less(w.t, r.Ended-r.Began, 400*time.Millisecond, "a handover waits for no election and no lease")
		}
	})
}

func TestOneMasterGrowsToThreeWithItsData(t *testing.T) {
	simulate(t, staged(2, threeMasters, func(s *settings) { s.Alone = true }), func(w *world) {
		keys, first := w.fill(10), w.masters[2]
		w.reconfigure(func(s *settings) { s.Alone = false })
		together(w.masters[0].terminate(), w.masters[1].terminate(), first.terminate())()
		time.Sleep(time.Second)
		w.awaitMasters()
		restart := first.kill()
		w.awaitTakeover(first)
		w.get(keys...)

		w.reconfigure(func(s *settings) { s.Alone = true })
		restart()
		require.ErrorContains(w.t, w.awaitFailure(first), "--peers")
		w.reconfigure(func(s *settings) { s.Alone = false })
	})
}

func TestEveryMasterCanBeReplacedAndAllCanChangeAddress(t *testing.T) {
	simulate(t, staged(2, threeMasters), func(w *world) {
		keys := w.fill(10)
		for _, n := range w.masters {
			restart := n.powerCut()
			n.awaitDown()
			n.disk.Wipe()
			restart()
			time.Sleep(2 * time.Second)
			w.awaitMasters()
		}
		time.Sleep(time.Minute) // for a snapshot
		w.reconfigure(func(s *settings) { s.PeerShift = 1 })
		w.all((*node).blackout)()
		w.awaitHealth()
		w.get(keys...)
	})
}

func TestAnEmptiedMasterCannotElectOneThatIsBehind(t *testing.T) {
	simulate(t, staged(3, threeMasters), func(w *world) {
		w.fill(10)
		leader, witness, behind := w.master(), w.standbys()[0], w.standbys()[1]
		restart := behind.kill()
		w.addSlave(12345)
		w.awaitHealth()

		restartLeader, restartWitness := leader.kill(), witness.kill()
		witness.awaitDown()
		witness.disk.Wipe()
		together(restart, restartWitness)()
		time.Sleep(10 * time.Second)
		require.Equal(w.t, leader.name, w.master().name, "a master that lacks the latest ring was elected")
		for _, n := range []*node{witness, behind} {
			require.ErrorContains(w.t, w.at(n).Get(w.ctx, "key").Err, "tandem recover")
		}
		restartLeader()
	})
}

func TestALostMasterIsRecoveredFromTheSlaves(t *testing.T) {
	simulate(t, staged(3), func(w *world) {
		keys, n, gone := w.fill(20), w.master(), w.slaves()[2]
		newest, err := w.admin.GetRecord(w.ctx, keys[19])
		require.NoError(w.t, err)
		a, b, key := w.pair()
		restart := w.inDoubt(key, a, b)
		n.awaitDown()
		n.disk.Wipe()
		restart()
		time.Sleep(15 * time.Second)
		require.Equal(w.t, history.Failed, w.user.Get(w.ctx, key).Outcome, "a blank master has served")

		restart = n.kill()
		n.awaitDown()
		gone.retire()
		require.ErrorContains(w.t, w.recover(n, 10*time.Second), gone.id.String())
		require.NoError(w.t, w.recover(n, 10*time.Second, gone.id))
		restart()
		w.awaitHealth()
		w.get(append(keys, key)...)
		w.put(keys[0])
		fresh, err := w.admin.GetRecord(w.ctx, keys[0])
		require.NoError(w.t, err)
		require.Greater(w.t, fresh.Version, newest.Version)
	})
}

func TestRecoverRefusesWhileAMasterRuns(t *testing.T) {
	simulate(t, staged(2, threeMasters), func(w *world) {
		// One slave looks for a master in vain, and so leads the way to the other.
		n, seeker := w.standbys()[0], w.slaves()[0]
		defer together(n.kill(), w.cut(seeker.machine, w.master().machine), w.cut(w.master().machine, seeker.machine))()
		n.awaitDown()
		n.disk.Wipe()
		require.ErrorContains(w.t, w.recover(n, time.Minute), "stop every master")
	})
}

func TestAClientOfAllMastersEndsUpAtTheLeader(t *testing.T) {
	simulate(t, staged(2, threeMasters), func(w *world) {
		store := w.history.Client(w.connect(w.masterAddrs(clientPort), client.WithConnections(2)))
		for range 4 {
			w.master().kill()()
			for range 30 {
				store.Put(w.ctx, "key", 0)
				time.Sleep(100 * time.Millisecond)
			}
			relayed := w.counting(kvmessage.PutReq, nil)
			require.NoError(w.t, store.Put(w.ctx, "key", 0).Err)
			require.NoError(w.t, store.Put(w.ctx, "key", 0).Err)
			require.Zero(w.t, relayed.Load())
		}
	})
}
