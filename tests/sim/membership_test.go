package sim

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/history"
)

var lightLoad = history.Workload{Keys: 40, HotKeys: 2, MaxValue: 100, Pause: 20 * time.Millisecond}

func TestTheLastInSyncReplicaIsNeverEvicted(t *testing.T) {
	simulate(t, staged(4), func(w *world) {
		a, b, key := w.pair()
		w.fill(30)
		restart := together(a.kill(), b.kill())
		time.Sleep(30 * time.Second)
		require.Equal(w.t, history.Failed, w.user.Get(w.ctx, key).Outcome)
		restart()
	})
}

func TestOfTwoSilentReplicasEitherMayBeTheOneToReturn(t *testing.T) {
	variants(t, map[string]int{"the primary": 0, "the successor": 1}, func(t *testing.T, returning int) {
		simulate(t, staged(4), func(w *world) {
			w.fill(30)
			slaves := w.slaves()
			restart := slaves[returning].kill()
			slaves[1-returning].retire()
			time.Sleep(5 * time.Second)
			restart()
		})
	})
}

func TestALastCopyThatIsGoneIsGivenUpOnlyByAnOperator(t *testing.T) {
	simulate(t, staged(2, oneReplica), func(w *world) {
		a := w.slaves()[0]
		key := keyOn(w.awaitHealth(), a)
		require.NoError(w.t, w.admin.Put(w.ctx, key, nil)) // not recorded, since it will be lost
		w.awaitSettled()
		restart := a.kill()
		a.awaitDown()
		a.disk.Wipe()
		restart()
		time.Sleep(30 * time.Second)
		_, err := w.admin.Get(w.ctx, key)
		require.ErrorIs(w.t, err, client.ErrFailed)

		_, err = w.admin.AcceptLoss(w.ctx, a.id)
		require.NoError(w.t, err)
		w.awaitHealth()
		w.get(key)
	})
}

func TestAnEvictedSlaveDropsWhatItHeldInDoubt(t *testing.T) {
	simulate(t, staged(3), func(w *world) {
		_, b, key := w.pair()
		vote := w.trap(w.sending(kvmessage.Ready, b, nil), 0, func(site) func() { return b.kill() })
		w.put(key)
		w.del(key)
		vote.wait()()
		w.awaitHealth()
		w.master().kill()()
	})
}

func TestOneOfTwoSlavesCanBeReplacedWithAWriteInDoubt(t *testing.T) {
	simulate(t, staged(2), func(w *world) {
		_, b, key := w.pair()
		vote := w.trap(w.sending(kvmessage.Ready, b, nil), 0, func(site) func() { return b.kill() })
		w.user.Put(w.ctx, key, 0)
		vote.wait()
		b.retire()
		w.addSlave(b.id / 4)
	})
}

func TestWritesGoOnWhenASlaveDies(t *testing.T) {
	variants(t, map[string]func(*node) func(){"loudly": (*node).kill, "silently": (*node).powerCut}, func(t *testing.T, die func(*node) func()) {
		simulate(t, staged(3), func(w *world) {
			a, _, key := w.pair()
			die(a)
			a.retire()
			w.put(key)
		})
	})
}

func TestTooFewSlavesRefuseWritesAndServeReads(t *testing.T) {
	simulate(t, staged(2), func(w *world) {
		a, _, key := w.pair()
		before, restart := w.awaitHealth(), a.kill()
		time.Sleep(30 * time.Second)
		write := w.user.Put(w.ctx, key, 0)
		require.Equal(w.t, history.Failed, write.Outcome)
		require.Less(w.t, write.Ended-write.Began, w.current().OpTimeout/10)
		w.get(key)
		restart()
		require.Equal(w.t, before.Epoch, w.awaitHealth().Epoch)
	})
}

func TestNobodyIsEvictedWithoutNeed(t *testing.T) {
	variants(t, map[string]func(*world){
		"a slave returns in time": func(w *world) {
			restart := w.slaves()[0].blackout()
			time.Sleep(w.current().FailAfter / 3)
			restart()
		},
		"a slave starts well after the master": func(w *world) {
			restart := w.slaves()[0].kill()
			w.master().kill()()
			time.Sleep(8 * time.Second)
			restart()
		},
		"the master is paused": func(w *world) {
			resume := w.master().pause()
			time.Sleep(5 * time.Second)
			resume()
		},
	}, func(t *testing.T, disturb func(*world)) {
		simulate(t, staged(3), func(w *world) {
			w.fill(20)
			before, copies := w.awaitHealth(), w.counting(link.List, nil)
			disturb(w)
			time.Sleep(2 * time.Second)
			require.Equal(w.t, before.Epoch, w.awaitHealth().Epoch)
			require.Zero(w.t, copies.Load())
		})
	})
}

func TestALeaveThatWouldLeaveTooFewIsRefused(t *testing.T) {
	simulate(t, staged(2), func(w *world) {
		a, _, _ := w.pair()
		err := w.admin.Leave(w.ctx, a.id, nil)
		require.Error(w.t, err)
		require.NotErrorIs(w.t, err, client.ErrOutcomeUnknown)
	})
}

func TestASecondSlaveUnderALiveIDIsRefused(t *testing.T) {
	variants(t, map[string]bool{"with a new directory": false, "with a copy of its directory": true}, func(t *testing.T, copied bool) {
		simulate(t, staged(3), func(w *world) {
			a, _, key := w.pair()
			snapshot, before := w.snapshot(a), w.awaitSettled()
			twin := w.newNode("twin", a.id, w.serveSlave)
			if copied {
				require.NoError(w.t, twin.disk.Restore(snapshot))
			}
			w.tasks.Go(twin.supervise)
			require.ErrorContains(w.t, w.awaitFailure(twin), a.id.String())
			twin.retire()
			w.put(key)
			require.Equal(w.t, before.Epoch, w.awaitHealth().Epoch)
		})
	})
}

func TestAnotherClustersDirectoryIsRefused(t *testing.T) {
	simulate(t, staged(3), func(w *world) {
		stranger := w.slaves()[2]
		require.NoError(w.t, w.admin.Put(w.ctx, keyOn(w.awaitHealth(), stranger), nil))

		// The others start afresh, and so make a new cluster.
		restart := stranger.kill()
		others := []*node{w.master(), w.slaves()[0], w.slaves()[1]}
		afresh := together(others[0].kill(), others[1].kill(), others[2].kill())
		for _, n := range others {
			n.awaitDown()
			n.disk.Wipe()
		}
		afresh()
		w.await(func(s kvmessage.Status) error {
			if s.Health != kvmessage.HealthOK {
				return errors.New(s.Reason)
			}
			return nil
		})
		restart()
		require.ErrorContains(w.t, w.awaitFailure(stranger), "cluster")
		stranger.retire()
	})
}

func TestASlaveReturnsAtOnceAtAnotherAddress(t *testing.T) {
	simulate(t, staged(3, func(s *settings) { s.MovingPorts = true }), func(w *world) {
		w.fill(20)
		copies := w.counting(link.List, nil)
		w.slaves()[0].powerCut()()
		time.Sleep(2 * time.Second)
		w.awaitHealth()
		require.NoError(w.t, w.slaves()[0].lastFailure())
		require.Zero(w.t, copies.Load())
	})
}
