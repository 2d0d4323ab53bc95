package sim

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/history"
)

var writes = map[string]func(*world, ...string){"put": (*world).put, "del": (*world).del}

func TestAReadSeesAWriteWhoseCommitHasNotReachedThePrimary(t *testing.T) {
	variants(t, writes, func(t *testing.T, write func(*world, ...string)) {
		simulate(t, staged(2, patient), func(w *world) {
			a, _, key := w.pair()
			commit := w.holding(kvmessage.Commit, nil, a)
			write(w, key)
			deliver := commit.wait()
			for range 10 {
				w.get(key)
				time.Sleep(10 * time.Millisecond)
			}
			deliver()
		})
	})
}

func TestASlowMissDoesNotReviveAnOldValue(t *testing.T) {
	variants(t, writes, func(t *testing.T, write func(*world, ...string)) {
		simulate(t, staged(2, cached), func(w *world) {
			a, _, key := w.pair()
			w.master().kill()() // empties the cache
			w.awaitSettled()
			answer := w.trap(w.sending(link.Fetch, nil, a), 0, func(at site) func() {
				return w.hold(site{a, at.pipe.Connection.Pipes[1]})
			})
			result := w.beginGet(key)
			deliver := answer.wait()
			time.Sleep(time.Millisecond)
			w.put(key) // a delete would otherwise read, behind the held answer
			write(w, key)
			time.Sleep(50 * time.Millisecond)
			deliver()
			result()
		})
	})
}

func TestAReadNeitherWaitsForNorSeesAWriteInFlight(t *testing.T) {
	simulate(t, staged(2, patient, cached), func(w *world) {
		_, b, key := w.pair()
		prepare := w.holding(link.Prepare, nil, b)
		result := w.beginPut(key)
		deliver := prepare.wait()
		time.Sleep(100 * time.Millisecond)
		read := w.user.Get(w.ctx, key)
		deliver()
		written := result()
		require.NoError(w.t, read.Err)
		require.NoError(w.t, written.Err)
		require.NotEqual(w.t, written.Value, read.Value)
	})
}

func TestAReadGoesOnToTheSuccessor(t *testing.T) {
	variants(t, map[string]func(*node) func(){"on an error": (*node).kill, "on a timeout": (*node).pause}, func(t *testing.T, fail func(*node) func()) {
		simulate(t, staged(2), func(w *world) {
			a, _, key := w.pair()
			end := fail(a)
			w.get(key)
			end()
		})
	})
}

func TestADamagedRecordIsNeverServed(t *testing.T) {
	simulate(t, staged(2), func(w *world) {
		keys, d := w.fill(60), newDice(1, "damage")
		for range 10 {
			n := pick(d, w.slaves()...)
			restart := n.kill()
			n.awaitDown()
			for range 3 {
				w.damagingRecord(d, n)()
			}
			restart()
			w.awaitHealth()
			w.get(keys...)
			w.awaitRepair()
		}
	})
}

func TestAReadThatRacesAMoveFindsItsKey(t *testing.T) {
	simulate(t, staged(2, oneReplica, patient, func(s *settings) { s.OpTimeout = 9 * time.Second }), func(w *world) {
		a := w.slaves()[0]
		key := keyOn(w.awaitHealth(), a)
		w.put(key)
		w.awaitSettled()

		// The read sets out after the copy, and before the ring that says so is stored.
		copied := w.trap(w.sending(link.Install, nil, nil), 0, func(site) func() { return w.master().hangDisk() })
		w.addSlave(a.id - 1)
		release := copied.wait()
		time.Sleep(200 * time.Millisecond)
		fetch := w.holding(link.Fetch, nil, a)
		result := w.beginGet(key)
		deliver := fetch.wait()
		release()
		time.Sleep(time.Second)
		deliver()
		result()
	})
}

func TestAReplicaThatIsCatchingUpServesNoReads(t *testing.T) {
	simulate(t, staged(2, patient), func(w *world) {
		keys := w.fill(20)
		install := w.holding(link.Install, nil, nil)
		w.addSlave(w.slaves()[0].id - 1)
		deliver := install.wait()
		w.get(keys...)

		restart := together(w.slaves()[0].kill(), w.slaves()[1].kill())
		for _, key := range keys[:3] {
			require.Equal(w.t, history.Failed, w.user.Get(w.ctx, key).Outcome)
		}
		together(deliver, restart)()
	})
}
