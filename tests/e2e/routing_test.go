package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/harness"
)

func scaled(ids ...kvmessage.SlaveID) []kvmessage.SlaveID {
	for i := range ids {
		ids[i] <<= 58
	}
	return ids
}

// waitPath waits until stabilization has made a lookup of k16 take a path.
func (c *cluster) waitPath(from *harness.Slave, want []kvmessage.SlaveID) {
	c.t.Helper()
	kv := c.connect(from.Addr)
	require.NoError(c.t, harness.Until(c.t.Context(), func(ctx context.Context) error {
		location, err := kv.Trace(ctx, "k16")
		if err == nil && !slices.Equal(location.Path, want) {
			err = fmt.Errorf("the path is %v", location.Path)
		}
		return err
	}))
}

func TestLookupsFollowTheFingersAndGoRoundTheDead(t *testing.T) {
	c := start(t, harness.Config{Slaves: harness.WithIDs(scaled(4, 11, 23, 30, 45, 60)...)})
	c.settle()
	c.Master.Kill()
	eleven, fortyFive := c.Slaves[1], c.Slaves[4]
	c.waitPath(eleven, scaled(11, 45, 60, 4))
	for slave, want := range map[*harness.Slave][]kvmessage.SlaveID{eleven: scaled(23, 23, 23, 23, 30, 45), fortyFive: scaled(60, 60, 60, 60, 4, 23)} {
		var routes kvmessage.Routes
		require.NoError(t, json.Unmarshal([]byte(c.succeed("fingers", "--json", "--addr", slave.Addr)), &routes))
		for i, finger := range routes.Fingers[58:] {
			require.Equal(t, want[i], finger.ID)
		}
	}
	require.JSONEq(t, fmt.Sprintf(`{"hash":"%d","replicas":["%d","%d"],"path":["%d","%d","%d","%d"]}`,
		harness.Hash("k16"), 4<<58, 11<<58, 11<<58, uint64(45<<58), uint64(60<<58), 4<<58),
		c.succeed("locate", "k16", "--trace", "--json", "--addr", eleven.Addr))

	require.NoError(t, fortyFive.Pause(t.Context()))
	c.waitPath(eleven, scaled(11, 60, 4))
	require.NoError(t, fortyFive.Resume())
	c.waitPath(eleven, scaled(11, 45, 60, 4))

	eleven.Args = append(eleven.Args, "--routing", "successor")
	require.NoError(t, eleven.Restart(t.Context()))
	c.waitPath(eleven, scaled(11, 23, 60, 4))
}

// requireStale reads every record through each of the slaves.
func (c *cluster) requireStale(want records, slaves ...*harness.Slave) {
	c.t.Helper()
	for _, slave := range slaves {
		kv := c.connect(slave.Addr)
		stale := reader(func(ctx context.Context, key string) ([]byte, error) {
			record, err := kv.GetStale(ctx, key)
			return record.Value, err
		})
		require.NoError(c.t, want.each(func(key string, value []byte) error { return stale.expect(c.t.Context(), key, value) }), slave.Name)
	}
}

func TestEverySlaveReadsEveryKeyWithTheMasterAndASlaveDead(t *testing.T) {
	for _, placement := range []string{"successor", "symmetric"} {
		t.Run(placement, func(t *testing.T) {
			c := startSteady(t, 5, "--placement", placement)
			want := c.write(numbered("k", 200))
			c.write(want.revise(20))
			c.settle()
			dead, others := c.Slaves[0], c.Slaves[1:]
			harness.Kill(c.Master.Process, dead.Process)
			c.requireStale(want, others...)

			require.NoError(t, others[0].Move(t.Context()))
			for _, slave := range others[1:] {
				require.NoError(t, slave.Restart(t.Context()))
			}
			c.requireStale(want, others...)

			require.Equal(t, string(want["k99"]), c.succeed("get", "k99", "--stale", "--addr", others[0].Addr))
			requireComplaint(t, c.kvclient("get", "k99", "--addr", others[0].Addr), 3, "master", "--stale")
			requireComplaint(t, c.kvclient("get", "k99"), 3, "--stale")
			requireComplaint(t, c.kvclient("put", "k99", "v", "--addr", others[0].Addr), 3, "master")
		})
	}
}

func TestAStaleReadFailsWhenNoReplicaAnswers(t *testing.T) {
	c := startSteady(t, 3)
	c.write(records{"k": []byte("v")})
	ring := c.Ring("k")
	harness.Kill(c.Master.Process, ring[0].Process, ring[1].Process)
	requireComplaint(t, c.kvclient("get", "k", "--stale", "--addr", ring[2].Addr), 3, "no in-sync replica")
}

func TestASlaveThatHearsOfItsEvictionStopsServingItsOldCopy(t *testing.T) {
	c := startLive(t, 3)
	evicted := c.Ring("k")[0]
	c.write(records{"k": []byte("old")})
	c.settle()
	c.lose(evicted)
	c.write(records{"k": []byte("new")})
	c.settle()
	c.Master.Kill()

	require.NoError(t, evicted.Start(t.Context()))
	kv := c.connect(evicted.Addr)
	require.NoError(t, harness.Until(t.Context(), func(ctx context.Context) error {
		record, err := kv.GetStale(ctx, "k")
		if err == nil && string(record.Value) != "new" {
			err = fmt.Errorf("it reads %q", record.Value)
		}
		return err
	}))
}

func TestASlaveAnswersAsTheMasterWould(t *testing.T) {
	c := startSteady(t, 3)
	slave := c.Slaves[0]
	for _, request := range []string{putreq("k", "v"), getreq("k"), getreq("missing"), delreq("missing"), putreq(strings.Repeat("k", 5_000), "v")} {
		require.Equal(t, exchange(t, c.Master.Addr, request), exchange(t, slave.Addr, request))
	}

	ctx, kv, large := t.Context(), c.connect(slave.Addr), []byte(strings.Repeat("\x00", 4<<20))
	require.NoError(t, kv.Put(ctx, "large", large))
	previous, err := kv.Swap(ctx, "large", []byte("small"))
	require.NoError(t, err)
	require.Equal(t, large, previous.Value)
	require.ErrorIs(t, kv.Put(ctx, "k", nil, client.IfAbsent()), client.ErrConflict)
	require.Equal(t, "k\nlarge\n", c.succeed("scan", "--addr", slave.Addr))
	require.NoError(t, kv.IgnoreNextAt(ctx, c.Ring("k")[1].ID))
	require.ErrorIs(t, kv.Del(ctx, "k"), client.ErrFailed)
	c.requireHeld(records{"k": []byte("v"), "large": []byte("small")})
}

func TestARelayedWriteThatTheMasterNeverAnswersHasAnUnknownOutcome(t *testing.T) {
	c := start(t, harness.Config{Slaves: harness.EvenlySpaced(2), MasterFlags: []string{neverEvict, patient}, Proxied: true})
	kv := c.connect(c.Slaves[0].Addr)
	held := c.Slaves[1].Proxy.Hold(harness.ToCaller, "ready")
	result := make(chan error, 1)
	go func() { result <- kv.Put(t.Context(), "k", []byte("v")) }()
	require.NoError(t, held.Wait(t.Context()))
	c.Master.Kill()
	require.ErrorIs(t, <-result, client.ErrOutcomeUnknown)
}

func TestANewSlaveLearnsOfTheMasterFromAnyMember(t *testing.T) {
	c := startLive(t, 3)
	want := c.write(numbered("k", 50))
	member := c.Slaves[0]
	joiner, err := c.NewSlave(t.Context(), "joiner", "--master", member.Addr, "--id", "7")
	require.NoError(t, err)
	c.Slaves = append(c.Slaves, joiner)
	require.NoError(t, joiner.Start(t.Context()))
	c.requireHeld(want)

	c.lose(member)
	require.NoError(t, joiner.Restart(t.Context()), "it remembers the master")
	c.requireHeld(want)
}
