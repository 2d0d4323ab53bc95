package sim

import (
	"fmt"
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
		vote, abort := w.losing(kvmessage.Ready, b, nil), w.losing(kvmessage.Abort, nil, b)
		require.Equal(w.t, history.Unknown, w.user.Put(w.ctx, key, 0).Outcome)

		// The one slave that knows of the abort is lost, and the other is prepared.
		restart := w.master.kill()
		a.retire()
		together(vote.wait(), abort.wait(), restart)()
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
			"the master": func(w *world, _ *node) func() { return w.master.kill() },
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
		"of an earlier master": func(w *world) { w.master.blackout()() },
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
			w.master.kill()()
		})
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
			past := w.snapshot(w.master)
			deliver := late.wait()
			restart := w.master.kill()
			if w.master.awaitDown(); equal {
				require.NoError(w.t, w.master.disk.Restore(past))
				w.slaves()[1].blackout()() // before it has stored the term
			}
			restart()
			w.awaitHealth()

			hellos := w.counting(link.HelloReq, nil, a)
			deliver()
			time.Sleep(5 * time.Second)
			require.Zero(w.t, hellos.Load(), "the present link was broken")
		})
	})
}

func TestAMasterFromThePastStops(t *testing.T) {
	variants(t, map[string]int{"with an equal term": 1, "with a lower term": 3}, func(t *testing.T, starts int) {
		simulate(t, staged(2), func(w *world) {
			past := w.snapshot(w.master)
			for range starts - 1 {
				w.awaitHealth()
				w.master.kill()()
			}
			w.pair()
			restart := w.all((*node).blackout)
			w.master.awaitDown()
			require.NoError(w.t, w.master.disk.Restore(past))
			restart()
			require.ErrorContains(w.t, w.awaitFailure(w.master), "old copy")
		})
	})
}

// inDoubt makes a write that is acknowledged, and leaves the master down before the
// given slaves have heard that it committed.
func (w *world) inDoubt(key string, slaves ...*node) (restart func()) {
	var commits []*trap
	for _, n := range slaves {
		commits = append(commits, w.losing(kvmessage.Commit, nil, n))
	}
	w.put(key)
	var ends []func()
	for _, commit := range commits {
		ends = append(ends, commit.wait())
	}
	time.Sleep(100 * time.Millisecond)
	restart = w.master.kill()
	together(ends...)()
	return restart
}

func TestANewMasterWaitsForEverySlaveBeforeItDecides(t *testing.T) {
	simulate(t, staged(4), func(w *world) {
		a, b, key := w.pair()
		elsewhere := keyOn(w.awaitHealth(), w.slaves()[2], w.slaves()[3])
		restart := w.inDoubt(key, a, b)
		resume := b.pause()
		restart()
		time.Sleep(time.Second)
		read, write := w.beginGet(key), w.beginPut(elsewhere)
		read()
		require.Equal(w.t, history.Failed, write().Outcome)
		resume()
	})
}

func TestACrashDuringRecoveryChangesNoOutcome(t *testing.T) {
	simulate(t, staged(2), func(w *world) {
		a, b, key := w.pair()
		restart := w.inDoubt(key, a, b)
		for range 3 {
			commit := w.losing(kvmessage.Commit, nil, b)
			restart()
			lose := commit.wait()
			time.Sleep(900 * time.Millisecond)
			restart = w.master.kill()
			lose()
		}
		restart()
	})
}

func TestACommitIsRememberedWhileAnotherSlaveIsInDoubt(t *testing.T) {
	variants(t, map[string]func(*world, *node) *trap{
		"its commit is lost": func(w *world, n *node) *trap { return w.losing(kvmessage.Commit, nil, n) },
		"its commit is not synced": func(w *world, n *node) *trap {
			return w.trap(w.sending(kvmessage.Commit, nil, n), 0, func(site) func() { return n.hangDisk() })
		},
	}, func(t *testing.T, spoilCommit func(*world, *node) *trap) {
		simulate(t, staged(3, patient), func(w *world) {
			a, b, key := w.pair()
			others := keysOn(w.awaitHealth(), 40, w.slaves()[2], a)
			commit := spoilCommit(w, b)
			w.put(key)
			end := commit.wait()
			for _, other := range others { // enough for checkpoints, and for the floor to rise
				w.put(other)
				time.Sleep(200 * time.Millisecond)
			}
			together(w.all((*node).blackout), end)()
		})
	})
}

func TestASpoiledDirectoryCannotAbortAnAcknowledgedWrite(t *testing.T) {
	variants(t, map[string]func(*world, dice, *node) func(){
		"emptied": (*world).emptying, "rolled back": (*world).rollingBack, "damaged": (*world).damagingHeader,
	}, func(t *testing.T, spoil func(*world, dice, *node) func()) {
		simulate(t, staged(2), func(w *world) {
			a, b, key := w.pair()
			tamper := spoil(w, newDice(1, "tamper"), b)
			restart := together(w.inDoubt(key, a, b), b.kill())
			b.awaitDown()
			tamper()
			restart()
		})
	})
}

func TestAVoteAfterAFailedSyncIsStillDurable(t *testing.T) {
	simulate(t, staged(1, oneReplica), func(w *world) {
		for _, key := range w.fill(12) {
			failure := w.trap(w.sending(link.Prepare, nil, nil), 0, func(at site) func() { return at.node.disk.Fail(simdisk.Sync) })
			result := w.beginPut(key)
			repair := failure.wait()
			time.Sleep(w.current().SyncTime + time.Millisecond)
			restart := w.master.kill()
			together(repair, restart)()
			result()
			w.awaitHealth()
			w.get(key)
			w.put(history.Key(99))
			w.all((*node).blackout)()
			w.awaitSettled()
		}
	})
}

func TestASlaveWhoseDiskStopsWorkingCountsAsSilent(t *testing.T) {
	variants(t, map[string]func(*node) (repair func()){
		"syncs hang": (*node).hangDisk,
		"syncs fail": func(n *node) func() { return n.disk.Fail(simdisk.Sync) },
		"all fails":  func(n *node) func() { return n.disk.Fail(diskOps...) },
	}, func(t *testing.T, fail func(*node) func()) {
		simulate(t, staged(3), func(w *world) {
			_, b, key := w.pair()
			repair := fail(b)
			w.put(key)
			w.awaitEviction(b)
			repair()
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
		reply := w.net.Connections(w.outside, w.master.machine)[0].Pipes[1]
		reply.Hold()
		result := w.beginPut(key)
		time.Sleep(100 * time.Millisecond)
		other := w.history.Client(w.connect(w.master.machine.Addr(clientPort)))
		other.Get(w.ctx, key)
		other.Put(w.ctx, key, 0)
		reply.Connection.Reset()
		require.Equal(w.t, history.Unknown, result().Outcome)
	})
}
