package sim

import (
	"testing"
	"time"

	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/tests/internal/history"
)

func TestAVoteAfterAFailedSyncIsStillDurable(t *testing.T) {
	simulate(t, staged(1, oneReplica), func(w *world) {
		for _, key := range w.fill(12) {
			failure := w.trap(w.sending(link.Prepare, nil, nil), 0, func(at site) func() { return at.node.disk.Fail(simdisk.Sync) })
			result := w.beginPut(key)
			repair := failure.wait()
			time.Sleep(w.current().SyncTime + time.Millisecond)
			restart := w.master().kill()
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

func TestACheckpointIsNeverAheadOfTheLog(t *testing.T) {
	simulate(t, staged(1, oneReplica), func(w *world) {
		n, d := w.slaves()[0], newDice(1, "cuts")
		defer n.disk.Intercept(func(c simdisk.Call) error {
			if c.Op == simdisk.Sync && inLog(c.Path) {
				return c.Process.Sleep(100 * time.Millisecond)
			}
			return nil
		})()
		defer w.load(lightLoad, 12)()
		for range 10 {
			checkpoint := w.lagging(n.calling(simdisk.Commit), 50*time.Millisecond+d.upTo(50*time.Millisecond))
			w.trap(checkpoint, 0, func(site) func() { return n.blackout() }).wait()()
			w.awaitHealth()
		}
	})
}

func TestASlaveReportsOnlyWhatIsOnItsDisk(t *testing.T) {
	simulate(t, staged(1, oneReplica), func(w *world) {
		n := w.slaves()[0]
		w.fill(10)
		time.Sleep(time.Second)

		// The next records in the log drop what the new slave has taken over. Were they
		// reported and then lost, the slave would seem to have been rolled back.
		sweep := w.trap(n.callingAs(func(c simdisk.Call) bool { return c.Op == simdisk.Write && inLog(c.Path) }), 0, func(site) func() {
			for _, c := range w.net.Connections(w.master().machine, n.machine) {
				c.Reset()
			}
			return n.disk.Intercept(func(c simdisk.Call) error { return c.Process.Sleep(time.Minute) })
		})
		w.addSlave(n.id / 2)
		end := sweep.wait()
		time.Sleep(500 * time.Millisecond)
		together(n.blackout(), end)()
	})
}
