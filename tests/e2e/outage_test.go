package e2e

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/harness"
)

// kill kills a slave that the master cannot evict, and waits until it is missed.
func (c *cluster) kill(slave *harness.Slave) {
	c.t.Helper()
	c.settle()
	slave.Kill()
	require.NoError(c.t, c.WaitState(c.t.Context(), slave, kvmessage.SlaveDown))
}

func TestWithOneOfTwoSlavesDeadWritesAreRefusedAtOnceAndReadsGoOn(t *testing.T) {
	t.Parallel()
	// A master that waited for its deadline would outlast the client's.
	c := startLive(t, 2, "--op-timeout=1h")
	want := c.write(numbered("key", 50))
	dead := c.Slaves[0]
	c.kill(dead)

	for key, value := range (records{"new": []byte("v"), "key1": []byte("v"), "key2": nil}) {
		err := write(t.Context(), c.kv, key, value)
		require.ErrorIs(t, err, client.ErrFailed)
		require.ErrorContains(t, err, "@"+dead.ID.String()+":=Network Error: ")
		require.NotContains(t, err.Error(), "outcome unknown")
	}
	want["new"] = nil
	c.requireServed(want)
	status := c.status()
	require.Equal(t, kvmessage.HealthUnavailable, status.Health)
	require.NotEmpty(t, status.Reason)

	c.revive()
	c.requireHeld(want)
	c.write(want.revise(5))
	c.requireHeld(want)
}

func TestRangesWithoutTheDeadSlaveGoOn(t *testing.T) {
	t.Parallel()
	c := startLive(t, 3, "--min-slaves=3")
	spared, stricken := c.keyOn(c.Slaves[0], "k"), c.keyOn(c.Slaves[1], "k")
	c.kill(c.Slaves[2])
	require.ErrorIs(t, c.kv.Put(t.Context(), stricken, []byte("v")), client.ErrFailed)
	c.write(records{spared: []byte("v")})
	c.revive()
	c.requireHeld(records{spared: []byte("v"), stricken: nil})
}

func TestAReadFallsBackToTheSuccessorOfAFrozenPrimary(t *testing.T) {
	t.Parallel()
	c := startLive(t, 2)
	want := c.write(records{"k": []byte("v")})
	c.settle()
	require.NoError(t, c.Ring("k")[0].Pause(t.Context()))
	c.requireServed(want)
}

func TestTheCacheAnswersWithoutTheSlaves(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	c.write(records{"k": []byte("old")})
	want := c.write(records{"k": []byte("new")})
	c.settle()
	harness.Kill(c.Slaves[0].Process, c.Slaves[1].Process)
	c.requireServed(want)
}

func TestAKeyWithNoLiveReplicaIsNotReportedMissing(t *testing.T) {
	t.Parallel()
	c := start(t, harness.Config{Slaves: harness.EvenlySpaced(2), MasterFlags: []string{noCache}})
	c.write(records{"k": []byte("v")})
	c.settle()
	harness.Kill(c.Slaves[0].Process, c.Slaves[1].Process)

	replicas := c.Ring("k")
	require.Regexp(t,
		"^@"+replicas[0].ID.String()+":=Network Error: .+\n@"+replicas[1].ID.String()+":=Network Error: .+$",
		parse(t, exchange(t, c.Master.Addr, getreq("k"))).Message)
}

func TestAWriteThatCannotBeUndoneEverywhereHasAnUnknownOutcome(t *testing.T) {
	t.Parallel()
	c := start(t, harness.Config{
		Slaves: harness.EvenlySpaced(2), MasterFlags: []string{neverEvict, "--op-timeout=300ms"}, Proxied: true,
	})
	cut := c.Slaves[0].Proxy.Blackhole(harness.ToCaller)
	require.Regexp(t, "^Unknown Error: .*outcome unknown", parse(t, exchange(t, c.Master.Addr, putreq("a", "v"))).Message)
	result := c.kvclient("put", "b", "v")
	require.Equal(t, 4, result.Status, result.Stderr)
	require.Contains(t, result.Stderr, "outcome unknown")

	cut.Heal()
	c.settle()
	c.succeed("verify")
}

func TestASlaveServesItsOwnCopyWithoutAMaster(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	c.write(records{"k": []byte("v")})
	c.settle()
	c.Master.Kill()
	require.Equal(t, "v", c.succeed("--addr", c.Slaves[0].Addr, "get", "--local", "k"))
	require.Equal(t, 3, c.kvclient("--addr", c.Slaves[0].Addr, "get", "k").Status)
}
