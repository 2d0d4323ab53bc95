package e2e

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/harness"
)

// leave has a slave hand its data over, and waits for its clean exit.
func (c *cluster) leave(slave *harness.Slave) {
	c.t.Helper()
	c.succeed("leave", slave.ID.String())
	require.NoError(c.t, slave.Wait(c.t.Context()))
	c.Forget(slave)
}

// traffic is a stream of writes and deletes, none of which may meet an error.
// Each writer has its own keys, so it knows what every read must return.
type traffic struct {
	t       *testing.T
	writers *errgroup.Group
	failed  context.Context
	stopped atomic.Bool
	writes  atomic.Int64
	models  []records
}

func (c *cluster) startTraffic() *traffic {
	const writers, keysEach = 4, 100
	tr := &traffic{t: c.t}
	tr.writers, tr.failed = errgroup.WithContext(c.t.Context())
	c.t.Cleanup(func() { _ = tr.writers.Wait() }) // they end with the test's context
	for w := range uint64(writers) {
		model, random := records{}, rand.New(rand.NewPCG(w, 0))
		tr.models = append(tr.models, model)
		tr.writers.Go(func() error {
			for !tr.stopped.Load() {
				key := fmt.Sprintf("writer%d/%d", w, random.IntN(keysEach))
				if err := reader(c.kv.Get).expect(tr.failed, key, model[key]); err != nil {
					return fmt.Errorf("read %s: %w", key, err)
				}
				value := fmt.Append(nil, tr.writes.Add(1))
				if model[key] != nil && random.IntN(3) == 0 {
					value = nil
				}
				if err := write(tr.failed, c.kv, key, value); err != nil {
					return fmt.Errorf("write %s: %w", key, err)
				}
				model[key] = value
			}
			return nil
		})
	}
	tr.flow()
	return tr
}

// flow waits for some more writes.
func (tr *traffic) flow() {
	tr.t.Helper()
	goal := tr.writes.Load() + 100
	err := harness.Until(tr.failed, func(context.Context) error {
		if missing := goal - tr.writes.Load(); missing > 0 {
			return fmt.Errorf("%d more writes", missing)
		}
		return nil
	})
	require.NoError(tr.t, cmp.Or(context.Cause(tr.failed), err))
}

// stop ends the traffic, and adds what it left to want.
func (tr *traffic) stop(want records) {
	tr.t.Helper()
	tr.stopped.Store(true)
	require.NoError(tr.t, tr.writers.Wait())
	for _, model := range tr.models {
		maps.Copy(want, model)
	}
}

func TestASuccessorTakesOverFromAKilledPrimary(t *testing.T) {
	t.Parallel()
	c := start(t, harness.Config{Slaves: named("Ananas", "Banana", "Citronella", "Dattel"), MasterFlags: []string{patient, noCache}})
	ananas, banana, citronella := c.Slaves[0], c.Slaves[1], c.Slaves[2]
	want := c.write(records{"lipsum": []byte("Lorem ipsum"), "nes": []byte("Nescafé")})
	require.Equal(t, []*harness.Slave{citronella, banana}, c.locate("lipsum"))
	require.Equal(t, []*harness.Slave{ananas, citronella}, c.locate("nes"))
	c.requireHeld(want)

	ananas.Kill()
	c.requireServed(want)
	c.lose(ananas)
	require.Equal(t, []*harness.Slave{citronella, banana}, c.locate("lipsum"))
	require.Equal(t, []*harness.Slave{citronella, banana}, c.locate("nes"))
	c.requireHeld(want)
}

func TestEverySlaveIsReplacedUnderTraffic(t *testing.T) {
	c := startLive(t, 2)
	want := c.write(numbered("quiet", 1000))
	c.write(want.revise(100))
	traffic := c.startTraffic()
	whole := func() {
		require.NoError(t, c.WaitHealthy(t.Context()))
		traffic.flow()
	}
	grow := func() {
		for len(c.Slaves) < 8 {
			_, err := c.AddSlave(t.Context(), harness.SlaveConfig{})
			require.NoError(t, err)
			traffic.flow()
		}
		whole()
	}

	grow()
	for i, slave := range slices.Clone(c.Slaves[:4]) { // the two originals, and the first two to join them
		if i%2 == 0 {
			c.leave(slave)
		} else {
			slave.Kill()
			require.NoError(t, c.WaitEvicted(t.Context(), slave))
			c.Forget(slave)
		}
		whole()
	}
	grow()

	traffic.stop(want)
	c.requireHeld(want)
	c.succeed("verify")
}

func TestAFrozenSlaveIsEvictedAndComesBack(t *testing.T) {
	t.Parallel()
	c := startLive(t, 3)
	want := c.write(numbered("key", 200))
	frozen := c.Slaves[1]
	require.NoError(t, frozen.Pause(t.Context()))
	c.write(want.revise(50)) // callers see a pause, and no error
	require.NoError(t, frozen.Resume())
	c.requireHeld(want)
}

func TestALeavingSlaveHandsOverAndExits(t *testing.T) {
	t.Parallel()
	// With one replica, nobody else has what the leaving slave holds.
	c := startSteady(t, 3, "--replicas=1", noCache)
	want := c.write(numbered("key", 300))
	c.leave(c.Slaves[1])
	status := c.status()
	require.Equal(t, kvmessage.HealthOK, status.Health, "leave returns when it is done")
	require.Len(t, status.Slaves, 2)
	c.requirePlaced(want, c.successors(1))
}

func TestLeaveIsRefusedWithItsReason(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	want := c.write(numbered("key", 20))
	for id, reason := range map[string]string{c.Slaves[0].ID.String(): "remain", "12345": "12345"} {
		result := c.kvclient("leave", id)
		require.Equal(t, 3, result.Status, result.Stderr)
		require.Contains(t, result.Stderr, reason)
	}
	c.requireHeld(want)
}

func TestALastCopyIsGivenUpOnlyByAcceptLoss(t *testing.T) {
	t.Parallel()
	c := startLive(t, 3, "--replicas=1")
	want := c.write(numbered("key", 100))
	gone := c.Slaves[1]
	lost := c.keyOn(gone, "key")
	require.Equal(t, 3, c.kvclient("accept-loss", gone.ID.String()).Status, "the slave is alive")

	c.kill(gone)
	require.Equal(t, kvmessage.HealthUnavailable, c.status().Health)
	require.Equal(t, 3, c.kvclient("put", lost, "v").Status)
	require.Contains(t, c.succeed("accept-loss", "--dry-run", gone.ID.String()), "33.3% of the ring")
	require.Equal(t, kvmessage.HealthUnavailable, c.status().Health)

	require.Contains(t, c.succeed("accept-loss", gone.ID.String()), "33.3% of the ring", "it says what is lost")
	for key := range want {
		if c.Ring(key)[0] == gone {
			want[key] = nil
		}
	}
	c.Forget(gone)
	c.requirePlaced(want, c.successors(1))
	c.write(records{lost: []byte("writable again")})
}

func TestAcceptLossPromotesTheSurvivingStaleCopy(t *testing.T) {
	t.Parallel()
	c := startLive(t, 2, "--min-slaves=1")
	stale, gone := c.Slaves[0], c.Slaves[1]
	want := c.write(numbered("key", 50))
	c.settle()
	stale.Kill()
	c.write(records{"missed": []byte("v")})
	gone.Kill()
	require.NoError(t, c.WaitState(t.Context(), gone, kvmessage.SlaveDown))
	require.NoError(t, stale.Start(t.Context()))
	require.NoError(t, c.WaitState(t.Context(), stale, kvmessage.SlaveCatchingUp))
	require.Equal(t, 3, c.kvclient("put", "k", "v").Status, "a stale copy is not promoted unasked")

	c.succeed("accept-loss", gone.ID.String())
	c.Forget(gone)
	c.join()
	want["missed"] = nil
	c.requireHeld(want)
}

// unevenness returns the fullest slave's records over the mean.
func unevenness(status kvmessage.Status) float64 {
	var most, total int64
	for _, slave := range status.Slaves {
		most, total = max(most, slave.Keys), total+slave.Keys
	}
	return float64(most) * float64(len(status.Slaves)) / float64(total)
}

// byPosition places a key on the first two slaves at or after its hash, by the
// positions that the master reports.
func (c *cluster) byPosition() placement {
	positions := map[kvmessage.SlaveID]uint64{}
	for _, slave := range c.status().Slaves {
		positions[slave.ID] = slave.Position
	}
	return func(key string) []*harness.Slave {
		hash := harness.Hash(key)
		return slices.SortedFunc(slices.Values(c.Slaves), func(a, b *harness.Slave) int {
			return cmp.Compare(positions[a.ID]-hash, positions[b.ID]-hash)
		})[:2]
	}
}

func TestRebalanceEvensOutTheRecords(t *testing.T) {
	t.Parallel()
	c := start(t, harness.Config{Slaves: harness.WithIDs(1, 2, 3, 4, 5), MasterFlags: []string{neverEvict, patient, noCache}})
	want := c.write(numbered("key", 3000))
	c.requireHeld(want)
	require.InDelta(t, 2.5, unevenness(c.status()), 0.01)

	c.succeed("rebalance")
	require.Equal(t, kvmessage.HealthOK, c.status().Health, "rebalance returns when it is done")
	c.requirePlaced(want, c.byPosition())
	require.LessOrEqual(t, unevenness(c.status()), 1.15)

	// Positions outlive the processes, and IDs do not change.
	harness.Kill(c.Servers()...)
	c.revive()
	c.requirePlaced(want, c.byPosition())
	require.LessOrEqual(t, unevenness(c.status()), 1.15)
	for i, slave := range c.Slaves {
		require.EqualValues(t, i+1, slave.ID)
	}
}

func TestAutoRebalanceEvensOutTheRecordsUnasked(t *testing.T) {
	t.Parallel()
	c := start(t, harness.Config{Slaves: harness.WithIDs(1, 2, 3, 4), MasterFlags: []string{neverEvict, patient, noCache}})
	want := c.write(numbered("key", 3000))
	c.restartMaster("--auto-rebalance")
	require.NoError(t, c.WaitStatus(t.Context(), func(status kvmessage.Status) error {
		if status.Health != kvmessage.HealthOK || unevenness(status) > 1.15 {
			return errors.New("the records are not evened out")
		}
		return nil
	}))
	c.requirePlaced(want, c.byPosition())
}

func TestTheNumberOfReplicasChangesOnAClusterWithData(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 5, noCache)
	want := c.write(numbered("key", 300))
	for _, replicas := range []int{5, 1, 3} {
		c.restartMaster(fmt.Sprint("--replicas=", replicas))
		c.requirePlaced(want, c.successors(replicas))
	}
	c.restartMaster()
	require.Equal(t, 3, c.status().Replicas, "leaving the flag out changes nothing")
	c.write(want.revise(20))
	c.requirePlaced(want, c.successors(3))
}

// symmetric places replica i on the first slave not yet chosen at or after
// hash + i·2⁶⁴/replicas.
func (c *cluster) symmetric(replicas uint64) placement {
	return func(key string) (chosen []*harness.Slave) {
		for i := range replicas {
			ring := c.RingFrom(harness.Hash(key) + i*(math.MaxUint64/replicas))
			free := slices.IndexFunc(ring, func(s *harness.Slave) bool { return !slices.Contains(chosen, s) })
			chosen = append(chosen, ring[free])
		}
		return chosen
	}
}

func TestThePlacementChangesOnAClusterWithData(t *testing.T) {
	t.Parallel()
	c := start(t, harness.Config{
		Slaves: harness.WithIDs(0x1<<60, 0x2<<60, 0x3<<60, 0xc<<60, 0xe<<60), MasterFlags: []string{neverEvict, patient, noCache},
	})
	want := c.write(numbered("key", 300))
	c.restartMaster("--placement=symmetric")
	c.requirePlaced(want, c.symmetric(2))

	c.restartMaster("--replicas=3")
	c.write(want.revise(20))
	c.requirePlaced(want, c.symmetric(3))

	c.restartMaster("--placement=successor")
	c.requirePlaced(want, c.successors(3))
}
