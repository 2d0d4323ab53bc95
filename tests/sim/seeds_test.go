package sim

import (
	"flag"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/tuning"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/history"
)

var (
	firstSeed = flag.Uint64("seed", 0, "run this seed in place of the fixed ones")
	seedCount = flag.Int("seeds", 0, "how many seeds to run, counting up (default: 1 with -seed)")
)

const (
	// settleElections lets the elections end that the last faults have set off. One would
	// rightly fail a write of the audit's.
	settleElections = 3 * time.Second

	episodes     = 10
	watchedSeeds = 6 // one in so many has watchers
	standbySeeds = 4 // and three masters
)

func TestSeeds(t *testing.T) {
	first, count := max(*firstSeed, 1), *seedCount
	switch {
	case count > 0:
	case *firstSeed > 0:
		count = 1
	default:
		count = fixedSeeds
	}
	for seed := first; seed < first+uint64(count); seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Cleanup(func() {
				if t.Failed() {
					t.Logf("to repeat it: go test ./tests/sim -run TestSeeds -seed %d -count 20", seed)
				}
			})
			simulate(t, randomSettings(seed), randomStory)
		})
	}
}

func randomSettings(seed uint64) settings {
	d := newDice(seed, "settings")
	s := settings{
		Seed:          seed,
		Replicas:      pick(d, 1, 2, 2, 2, 3, 3),
		Placement:     pick(d, "successor", "symmetric"),
		AutoRebalance: d.oneIn(6),
		CacheSize:     pick[int64](d, 0, 1<<10, 1<<20),
		FailAfter:     pick(d, 500*time.Millisecond, time.Second),
		OpTimeout:     pick(d, 700*time.Millisecond, 3*time.Second),
		Master:        tuning.Master{CopyPage: pick(d, 2, 8, 0), TermLength: pick[uint64](d, 0, 0, 0, 500)},
		Slave:         tuning.Slave{SegmentSize: pick(d, 1<<10, 8<<10, 64<<10), CheckpointBytes: pick(d, 1<<10, 8<<10, 1<<20)},
		Latency:       d.between(100*time.Microsecond, 5*time.Millisecond),
		SyncTime:      d.between(100*time.Microsecond, 10*time.Millisecond),
		Drift:         pick(d, 0, 0.001, 0.1),
		MovingPorts:   d.oneIn(3),
	}
	if seed%standbySeeds == 1 {
		s.Masters = 3
	}
	s.MinSlaves = min(s.Replicas, 2)
	for range s.Replicas + d.IntN(3) {
		s.IDs = append(s.IDs, kvmessage.SlaveID(d.Uint64()))
	}
	return s
}

func randomStory(w *world) {
	d := newDice(w.current().Seed, "story")
	workload := history.Workload{Keys: pick(d, 12, 60, 150), HotKeys: 1 + d.IntN(3), MaxValue: pick(d, 100, 2<<10, 80<<10), Pause: 40 * time.Millisecond}
	stop := w.load(workload, 6, client.WithTimeout(pick(d, time.Second, 5*time.Second)))
	stop = together(stop, w.medley(pick(d, time.Second, 5*time.Second)))
	judge := nothing
	if w.current().Seed%watchedSeeds == 0 {
		stop, judge = together(stop, w.tail()), w.mirror()
	}
	for range episodes {
		w.episode(d.fork())
	}
	stop()
	judge()
	require.NoError(w.t, w.history.Progress())
	if w.current().Master.TermLength > 0 {
		// The write that ends a term fails, and none of the audit's may.
		w.reconfigure(func(s *settings) { s.Master.TermLength = 0 })
		for _, n := range w.masters {
			restart := n.terminate()
			n.awaitDown()
			restart()
		}
	}
	if len(w.masters) > 1 {
		time.Sleep(settleElections)
	}
	w.spendIgnoreNext()
	if d.oneIn(2) {
		w.all((*node).blackout)()
	}
}

// episode overlaps some faults, and may set the ring changing under them. The next
// begins whether or not the cluster has recovered.
func (w *world) episode(d dice) {
	time.Sleep(d.between(50*time.Millisecond, 2*time.Second))
	finish, aims := nothing, []kvmessage.Type(nil)
	if event := d.fork(); d.oneIn(3) {
		finish, aims = w.randomEvent(event)(event), []kvmessage.Type{link.NewRing, link.List, link.Install, link.Install}
	}
	var faults sync.WaitGroup
	for range pick(d, 1, 1, 2, 2, 3, 4) {
		fault, start := d.fork(), d.between(time.Millisecond, time.Second)
		faults.Go(func() {
			if len(aims) > 0 && !fault.oneIn(3) {
				w.disturb(fault, aims...)
				return
			}
			time.Sleep(start)
			w.disturb(fault)
		})
	}
	faults.Wait()
	finish()
}

// spendIgnoreNext writes to every slave, since the audit's writes must all succeed.
func (w *world) spendIgnoreNext() {
	status := w.awaitHealth()
	for _, n := range w.slaves() {
		if key, found := keyHeldBy(status, n); found {
			w.user.Put(w.ctx, key, 0)
		}
	}
}
