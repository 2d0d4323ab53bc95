package e2e

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

// requireComplaint checks that a command ended with the given status, and said
// why in one line of standard error.
func requireComplaint(t *testing.T, result harness.Result, status int, words ...string) {
	t.Helper()
	require.Equal(t, status, result.Status, "%+v", result)
	require.Empty(t, result.Stdout)
	require.Regexp(t, `^.+\n$`, result.Stderr)
	for _, word := range words {
		require.Contains(t, result.Stderr, word)
	}
}

func TestTheCLIPrintsOnlyWhatWasAskedFor(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	for _, value := range []string{"v", "-5", "", " two\nlines "} {
		assert.Equal(t, harness.Result{}, c.pipe([]byte("not read"), "put", "k", value))
		assert.Equal(t, harness.Result{Stdout: value}, c.kvclient("get", "k"))
	}
	assert.Equal(t, harness.Result{}, c.kvclient("del", "k"))
}

func TestTheCLIsExitStatusSaysWhatHappened(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	want := c.write(records{"k": []byte("v")})

	requireComplaint(t, c.kvclient("get", "missing"), 1, "Does not exist")
	requireComplaint(t, c.kvclient("del", "missing"), 1, "Does not exist")

	for _, usage := range [][]string{{"get"}, {"put", "a", "b", "c"}, {"get", "k", "--frobnicate"}, {"leave", "nobody"}, {"frobnicate"}} {
		result := c.kvclient(usage...)
		assert.Equal(t, 2, result.Status, usage)
		assert.Empty(t, result.Stdout, usage)
		assert.Contains(t, result.Stderr, "--help", usage)
	}

	requireComplaint(t, c.kvclient("put", strings.Repeat("k", largestKey+1), "v"), 3, "Oversized key")
	requireComplaint(t, c.pipe(noise(largestValue+1), "put", "k"), 3, "Oversized value")

	slave := c.Slaves[1]
	c.succeed("ignore-next", "--addr", slave.Addr)
	requireComplaint(t, c.kvclient("put", "k", "ignored"), 3, ignored(slave.ID))
	c.succeed("ignore-next", "--slave", slave.ID.String())
	requireComplaint(t, c.kvclient("del", "k"), 3, ignored(slave.ID))
	c.requireHeld(want)
}

func TestTheCLITriesEachAddress(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	nobody, err := c.ReserveAddr(t.Context())
	require.NoError(t, err)
	requireComplaint(t, c.kvclient("--addr", nobody, "--timeout=2s", "put", "k", "v"), 3, nobody, "refused", "check the address")
	c.succeed("put", "k", "v", "--addr", nobody+","+c.Master.Addr)
	c.requireServed(records{"k": []byte("v")})
}

func TestGetLocalAsksOneSlaveForItsOwnCopy(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	c.write(records{"k": []byte("v")})
	c.settle()
	ring := c.Ring("k")
	for _, replica := range ring[:2] {
		assert.Equal(t, "v", c.succeed("--addr", replica.Addr, "get", "--local", "k"))
	}
	requireComplaint(t, c.kvclient("--addr", ring[2].Addr, "get", "--local", "k"), 1, "Does not exist")
}

func TestTheCLIDescribesTheCluster(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	c.requireHeld(c.write(numbered("key", 7)))

	type slave struct {
		ID, Addr, State string
		Keys            int
	}
	var status struct {
		Epoch, Replicas int
		Health, Leader  string
		Slaves          []slave
	}
	require.NoError(t, json.Unmarshal([]byte(c.succeed("status", "--json")), &status))
	assert.Equal(t, 1, status.Epoch)
	assert.Equal(t, 2, status.Replicas)
	assert.Equal(t, "ok", status.Health)
	assert.Equal(t, c.Master.Addr, status.Leader)
	require.Len(t, status.Slaves, 2)
	for i, s := range c.Slaves {
		assert.Equal(t, slave{ID: s.ID.String(), Addr: s.Addr, State: "ready", Keys: 7}, status.Slaves[i])
		for _, command := range []string{"status", "slaves"} {
			assert.Regexp(t, fmt.Sprintf(`%s .* %s +ready +100(\.0)?%% +7 `, s.ID, s.Addr), c.succeed(command))
		}
	}

	ring := c.Ring("k")
	var location struct {
		Hash     string
		Replicas []string
	}
	require.NoError(t, json.Unmarshal([]byte(c.succeed("--json", "locate", "k")), &location))
	assert.Equal(t, fmt.Sprint(harness.Hash("k")), location.Hash)
	assert.Equal(t, []string{ring[0].ID.String(), ring[1].ID.String()}, location.Replicas)
	assert.Regexp(t, fmt.Sprintf(`(?s)%s.*%s`, ring[0].ID, ring[1].ID), c.succeed("locate", "k"))
}

func TestInspectShowsTheLogAndWhatIsInDoubt(t *testing.T) {
	t.Parallel()
	p := startParticipant(t)
	p.expect(preparePut("1", "decided-key", "a value to damage"), voteReady("1"))
	p.decide("commit", "1")
	p.expect(preparePut("2", "doubtful-key", "v"), voteReady("2"))
	requireComplaint(t, tandem(t, p.sandbox, "inspect", p.Dir), 1, p.Dir, "in use")

	p.Kill()
	before := snapshot(t, p.Dir)
	result := tandem(t, p.sandbox, "inspect", p.Dir)
	require.Zero(t, result.Status, result.Stderr)
	assert.Regexp(t, `(?is)decided-key.*commit.*in doubt.*doubtful-key`, result.Stdout)
	assert.Equal(t, before, snapshot(t, p.Dir), "inspect changes nothing")

	flip(t, p.Dir+"/log/*.log", []byte("a value to damage"))
	result = tandem(t, p.sandbox, "inspect", p.Dir)
	assert.Equal(t, 1, result.Status)
	assert.Regexp(t, `\d+\.log.*offset \d+`, result.Stderr)

	missing := p.sandbox.Path("missing")
	requireComplaint(t, tandem(t, p.sandbox, "inspect", missing), 1, missing)
	assert.NoDirExists(t, missing)
}
