package sim

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/history"
)

func TestACopyNeverReplacesANewerWriteOrDelete(t *testing.T) {
	variants(t, map[string]kvmessage.Type{"a late listing": link.List, "a late record": link.Fetch}, func(t *testing.T, request kvmessage.Type) {
		simulate(t, staged(2), func(w *world) {
			keys := w.fill(16)
			// Each answer takes long enough for writes to overtake it.
			remove := w.sending(request, nil, nil)(func(at site) {
				time.AfterFunc(200*time.Millisecond, at.pipe.Connection.Pipes[1].Hold())
			})
			first := w.trap(w.sending(request, nil, nil), 0, func(site) func() { return nothing })
			w.addSlave(w.slaves()[0].id - 1)
			first.wait()
			for i, key := range keys {
				time.Sleep(10 * time.Millisecond)
				defer w.begin(func() history.Request {
					if i%2 == 0 {
						return w.user.Put(w.ctx, key, 0)
					}
					return w.user.Del(w.ctx, key)
				})()
			}
			w.awaitHealth()
			remove()
		})
	})
}

func TestACopyIncludesAWriteThatWasInFlightWhenItBegan(t *testing.T) {
	variants(t, map[string]kvmessage.Type{"unprepared": link.Prepare, "uncommitted": kvmessage.Commit}, func(t *testing.T, held kvmessage.Type) {
		simulate(t, staged(3, patient, func(s *settings) { s.OpTimeout = 5 * time.Second }), func(w *world) {
			a, b := w.slaves()[0], w.slaves()[1]
			key := keyOn(w.awaitHealth(), a, b)
			late := w.holding(held, nil, b)
			result := w.beginPut(key)
			deliver := late.wait()
			w.addSlave(a.id - 1)
			time.Sleep(2 * time.Second)
			deliver()
			result()
		})
	})
}

func TestOldReplicasStayUntilTheNewOneIsInSync(t *testing.T) {
	simulate(t, staged(3), func(w *world) {
		w.fill(30)
		a := w.slaves()[0]
		midCopy := w.trap(w.sending(link.Install, nil, nil), 0, func(site) func() { return a.kill() })
		w.addSlave(a.id - 1)
		midCopy.wait()
		a.retire()
	})
}

func TestACrashInMidCopyLosesNothing(t *testing.T) {
	variants(t, map[string]func(w *world, target *node) (restart func()){
		"of the master":  func(w *world, _ *node) func() { return w.master().blackout() },
		"of the sources": func(w *world, _ *node) func() { return together(w.slaves()[0].blackout(), w.slaves()[1].blackout()) },
		"of the target":  func(_ *world, target *node) func() { return target.blackout() },
		"of everything":  func(w *world, _ *node) func() { return w.all((*node).blackout) },
	}, func(t *testing.T, crash func(*world, *node) func()) {
		simulate(t, staged(2), func(w *world) {
			w.fill(lightLoad.Keys)
			defer w.load(lightLoad, 4)()
			midCopy := w.trap(w.sending(link.Install, nil, nil), 2, func(at site) func() { return crash(w, at.node) })
			w.addSlave(w.slaves()[0].id - 1)
			restart := midCopy.wait()
			time.Sleep(100 * time.Millisecond)
			restart()
			w.awaitHealth()
		})
	})
}

func TestACopyIsOnDiskBeforeItCountsAsInSync(t *testing.T) {
	simulate(t, staged(1, oneReplica), func(w *world) {
		w.fill(3)
		install := w.trap(w.sending(link.Install, nil, nil), 0, func(at site) func() { return at.node.hangDisk() })
		w.addSlave(w.slaves()[0].id - 1)
		release := install.wait()
		time.Sleep(500 * time.Millisecond)
		together(w.all((*node).blackout), release)()
	})
}

func TestAReturningSlaveFetchesOnlyWhatItMissed(t *testing.T) {
	simulate(t, staged(3, func(s *settings) { s.Replicas = 3 }), func(w *world) {
		keys, n := w.fill(60), w.slaves()[0]
		restart := n.kill()
		w.awaitEviction(n)
		w.put(keys[:5]...)
		w.del(keys[5:10]...)
		restart()
		require.EqualValues(w.t, 5, n.in(w.awaitHealth()).Copy.Fetched)
	})
}
