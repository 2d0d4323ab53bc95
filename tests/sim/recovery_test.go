package sim

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/history"
)

// inDoubt makes a write that is acknowledged, and leaves the master down before the
// given slaves have heard that it committed.
func (w *world) inDoubt(key string, slaves ...*node) (restart func()) {
	w.awaitSettled()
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
	restart = w.master().kill()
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
			restart = w.master().kill()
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

func TestAMasterNoticesThatASlaveWasRolledBack(t *testing.T) {
	simulate(t, staged(2), func(w *world) {
		_, b, _ := w.pair()
		tamper := w.rollingBack(newDice(1, "tamper"), b)
		w.awaitSettled()
		restart := b.kill()
		b.awaitDown()
		tamper()
		restart()
	})
}

func TestARestartedSlaveIsNotReadBeforeItsWitnessHasAnswered(t *testing.T) {
	simulate(t, staged(2), func(w *world) {
		a, b, key := w.pair()
		tamper := w.rollingBack(newDice(1, "tamper"), a)
		w.put(key, key)
		w.awaitSettled()
		restart, resume := together(w.master().kill(), a.kill()), b.pause()
		a.awaitDown()
		tamper()
		restart()
		time.Sleep(3 * time.Second)
		require.Equal(w.t, history.Failed, w.beginGet(key)().Outcome)
		resume()
	})
}

func TestASlaveThatKeptRunningIsReadAtOnce(t *testing.T) {
	simulate(t, staged(2), func(w *world) {
		_, b, key := w.pair()
		time.Sleep(time.Second)
		restart := b.kill()
		w.master().kill()()
		time.Sleep(time.Second)
		w.get(key)
		restart()
	})
}

func TestWhatIsReadDuringRecoveryIsNotCached(t *testing.T) {
	simulate(t, staged(4, cached), func(w *world) {
		a, b, key := w.pair()
		prepare := w.losing(link.Prepare, nil, b)
		result := w.beginPut(key)
		lose := prepare.wait()
		time.Sleep(100 * time.Millisecond)
		restart, restartA := w.master().kill(), a.kill()
		w.slaves()[3].retire() // holds the recovery up
		together(lose, restart)()
		result()
		time.Sleep(2 * time.Second)
		w.get(key)

		// With the slave that lacks the prepare evicted, the write commits after all.
		b.retire()
		restartA()
	})
}
