package sim

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/history"
)

func TestAnAcknowledgedWriteSurvivesAPowerCutEverywhere(t *testing.T) {
	simulate(t, staged(3), func(w *world) {
		for _, key := range w.fill(30) {
			w.put(key)
			w.all((*node).blackout)()
			w.awaitHealth()
		}
	})
}

func TestAWriteIsNotAcknowledgedWhileOneSyncIsOutstanding(t *testing.T) {
	simulate(t, staged(2, patient), func(w *world) {
		_, b, key := w.pair()
		release := b.hangDisk()
		require.Equal(w.t, history.Unknown, w.user.Put(w.ctx, key, 0).Outcome)
		release()
	})
}

func TestAFailedWriteNeverTakesEffect(t *testing.T) {
	// Both slaves are prepared, and the master gives up waiting for a vote. A new master
	// commits the write, unless the abort has reached a disk.
	variants(t, map[string]func(w *world, a, b *node) []*trap{
		"the aborts are lost": func(w *world, a, b *node) []*trap {
			return []*trap{w.losing(kvmessage.Abort, nil, a), w.losing(kvmessage.Abort, nil, b)}
		},
		"the aborts are not synced": func(w *world, a, b *node) []*trap {
			hang := func(at site) func() { return at.node.hangDisk() }
			return []*trap{w.trap(w.sending(kvmessage.Abort, nil, a), 0, hang), w.trap(w.sending(kvmessage.Abort, nil, b), 0, hang)}
		},
	}, func(t *testing.T, spoilAborts func(w *world, a, b *node) []*trap) {
		simulate(t, staged(2, patient), func(w *world) {
			a, b, key := w.pair()
			vote, aborts := w.holding(kvmessage.Ready, b, nil), spoilAborts(w, a, b)
			result := w.beginPut(key)
			end := together(aborts[0].wait(), aborts[1].wait())
			vote.wait()()
			require.Equal(w.t, history.Unknown, result().Outcome)
			together(w.all((*node).blackout), end)()
		})
	})
}

func TestAWriteIsNotReportedFailedWhileItsOnlyAbortCanBeLost(t *testing.T) {
	simulate(t, staged(3, patient), func(w *world) {
		a, b, key := w.pair()
		vote := w.trap(w.sending(kvmessage.Ready, b, nil), 0, func(site) func() { return b.kill() })
		require.Equal(w.t, history.Unknown, w.user.Put(w.ctx, key, 0).Outcome)

		// The one slave that knows of the abort is lost, and the other is prepared.
		restart := w.master().kill()
		a.retire()
		together(vote.wait(), restart)()
	})
}

func TestACrashAtAnyStepOfAWriteLeavesTheReplicasEqual(t *testing.T) {
	type crash struct {
		before  kvmessage.Type
		victims func(w *world, slave *node) (restart func())
	}
	crashes := map[string]crash{}
	for _, before := range []kvmessage.Type{link.Prepare, kvmessage.Ready, kvmessage.Commit, kvmessage.Ack} {
		for name, victims := range map[string]func(*world, *node) func(){
			"the master": func(w *world, _ *node) func() { return w.master().kill() },
			"a slave":    func(_ *world, n *node) func() { return n.blackout() },
			"everything": func(w *world, _ *node) func() { return w.all((*node).blackout) },
		} {
			crashes[fmt.Sprintf("%s before %s", name, before)] = crash{before, victims}
		}
	}
	variants(t, crashes, func(t *testing.T, c crash) {
		simulate(t, staged(2), func(w *world) {
			_, b, key := w.pair()
			there, back := w.losing(c.before, nil, b), w.losing(c.before, b, nil)
			result := w.beginPut(key)
			lostThere, _ := there.within(100 * time.Millisecond)
			lostBack, _ := back.within(100 * time.Millisecond)
			together(c.victims(w, b), lostThere, lostBack)()
			result()
		})
	})
}

func TestALatePrepareRevivesNothing(t *testing.T) {
	variants(t, map[string]func(*world){
		"of the same master":   func(*world) {},
		"of an earlier master": func(w *world) { w.master().blackout()() },
	}, func(t *testing.T, meanwhile func(*world)) {
		simulate(t, staged(1, oneReplica), func(w *world) {
			key := w.fill(1)[0]
			late := w.trap(w.sending(link.Prepare, nil, nil), 0, w.orphan)
			result := w.beginPut(key)
			deliver := late.wait()
			meanwhile(w)
			result()
			w.awaitSettled()
			w.put(key)
			deliver()
			time.Sleep(100 * time.Millisecond)
			w.master().kill()()
		})
	})
}

func TestANewLinkWaitsUntilTheOldOneHasHandledItsLastMessage(t *testing.T) {
	simulate(t, staged(2), func(w *world) {
		a, _, key := w.pair()
		hello := w.holding(link.HelloReq, nil, a)
		a.kill()()
		deliverHello := hello.wait()
		w.awaitHealth()

		// A ring and a prepare arrive together. While the ring is being stored, the late
		// hello breaks the link, and the master aborts the prepare on the next.
		ring := w.holding(link.NewRing, nil, a)
		w.addSlave(a.id + 1)
		deliver := ring.wait()
		result := w.beginPut(key)
		time.Sleep(100 * time.Millisecond)
		var slowed atomic.Bool
		a.disk.Intercept(func(c simdisk.Call) error {
			if c.Op == simdisk.SyncDir && !slowed.Swap(true) {
				return c.Process.Sleep(2 * time.Second)
			}
			return nil
		})
		deliver()
		time.Sleep(10 * time.Millisecond)
		deliverHello()
		result()
		time.Sleep(5 * time.Second)
	})
}

func TestADecisionIsRepeatedOnANewLinkAheadOfTheNextPrepare(t *testing.T) {
	simulate(t, staged(2), func(w *world) {
		_, b, key := w.pair()
		commit := w.losing(kvmessage.Commit, nil, b)
		w.put(key)
		commit.wait()()
		w.awaitHealth()
		w.put(key)
	})
}

func TestASlaveRefusesTheLateHelloOfAnotherMaster(t *testing.T) {
	variants(t, map[string]bool{"of a lower term": false, "of an equal term": true}, func(t *testing.T, equal bool) {
		simulate(t, staged(2), func(w *world) {
			a, _, _ := w.pair()
			late := w.holding(link.HelloReq, nil, a)
			past := w.snapshot(w.master())
			deliver := late.wait()
			restart := w.master().kill()
			if w.master().awaitDown(); equal {
				require.NoError(w.t, w.master().disk.Restore(past))
				w.slaves()[1].blackout()() // before it has stored the term
			}
			restart()
			w.awaitHealth()

			hellos := w.counting(link.HelloReq, a)
			deliver()
			time.Sleep(5 * time.Second)
			require.Zero(w.t, hellos.Load(), "the present link was broken")
		})
	})
}

func TestAMasterFromThePastStops(t *testing.T) {
	variants(t, map[string]int{"with an equal term": 1, "with a lower term": 3}, func(t *testing.T, starts int) {
		simulate(t, staged(2), func(w *world) {
			past := w.snapshot(w.master())
			for range starts - 1 {
				w.awaitHealth()
				w.master().kill()()
			}
			w.pair()
			restart := w.all((*node).blackout)
			w.master().awaitDown()
			require.NoError(w.t, w.master().disk.Restore(past))
			restart()
			require.ErrorContains(w.t, w.awaitFailure(w.master()), "tandem recover")

			time.Sleep(10 * time.Second) // its supervisor keeps trying
			require.Error(w.t, w.user.Put(w.ctx, "key", 0).Err)
			defer w.master().kill()()
			w.master().awaitDown()
			require.NoError(w.t, w.recover(w.master(), time.Minute))
		})
	})
}

func TestIgnoreNextFailsOneWrite(t *testing.T) {
	simulate(t, staged(2), func(w *world) {
		_, b, key := w.pair()
		require.NoError(w.t, w.admin.IgnoreNextAt(w.ctx, b.id))
		w.get(key)
		require.Equal(w.t, history.Failed, w.user.Put(w.ctx, key, 0).Outcome)
		w.all((*node).blackout)()
	})
}

func TestAClientNeverSendsAWriteTwice(t *testing.T) {
	simulate(t, staged(2), func(w *world) {
		_, _, key := w.pair()
		reply := w.net.Connections(w.outside, w.master().machine)[0].Pipes[1]
		reply.Hold()
		result := w.beginPut(key)
		time.Sleep(100 * time.Millisecond)
		other := w.history.Client(w.connect(w.masterAddrs(clientPort)))
		other.Get(w.ctx, key)
		other.Put(w.ctx, key, 0)
		reply.Connection.Reset()
		require.Equal(w.t, history.Unknown, result().Outcome)
	})
}
