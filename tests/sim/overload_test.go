package sim

import (
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/tests/internal/history"
)

func TestWritersWaitForCheckpointsThatFallBehind(t *testing.T) {
	const writers, valueSize, checkpointBytes = 8, 1 << 10, 32 << 10
	simulate(t, staged(2, func(s *settings) { s.Slave.CheckpointBytes = checkpointBytes }), func(w *world) {
		w.fill(1)
		slow := w.slaves()[0].disk.Intercept(func(c simdisk.Call) error {
			if c.Op == simdisk.Commit {
				return c.Process.Sleep(5 * time.Second)
			}
			return nil
		})
		var flood sync.WaitGroup
		end := time.Now().Add(4 * time.Second)
		for i := range writers {
			flood.Go(func() {
				for key := i; time.Now().Before(end); key += writers {
					if w.user.Put(w.ctx, history.Key(key), valueSize).Err != nil {
						time.Sleep(100 * time.Millisecond)
					}
				}
			})
		}
		time.Sleep(time.Until(end))

		// No checkpoint has ended, so the slave has in memory all that it has accepted.
		require.Less(w.t, w.history.Outcomes()[history.Done]*valueSize, 8*checkpointBytes)
		w.get(history.Key(0))
		slow()
		flood.Wait()
	})
}

func TestASlaveWhoseDiskFilledGoesOnOnceThereIsRoom(t *testing.T) {
	variants(t, map[string]func(*node){
		"running":   func(*node) {},
		"restarted": func(n *node) { n.powerCut()() },
	}, func(t *testing.T, meanwhile func(*node)) {
		simulate(t, staged(1, oneReplica), func(w *world) {
			n := w.slaves()[0]
			free := n.disk.Fill(10 << 10)
			for key := 0; w.user.Put(w.ctx, history.Key(key), 100).Err == nil; key++ {
				require.Less(w.t, key, 1000, "the disk never filled")
			}
			meanwhile(n)
			time.Sleep(10 * time.Second)
			free()
		})
	})
}
