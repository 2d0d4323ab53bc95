package e2e

import (
	"crypto/sha256"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/harness"
	"github.com/tandemkv/tandem/tests/internal/harness/harnesstest"
)

// snapshot returns a digest of each file under dir.
func snapshot(t *testing.T, dir string) map[string][sha256.Size]byte {
	t.Helper()
	digests := map[string][sha256.Size]byte{}
	require.NoError(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		digests[path] = sha256.Sum256(data)
		return err
	}))
	return digests
}

func TestAServerThatCannotStartNamesTheCauseAndTheRemedy(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	want := c.write(numbered("key", 10))
	// Unlike a missing permission, a file in the way stops root too.
	require.NoError(t, os.WriteFile(c.Path("file"), nil, 0o600))
	unwritable, taken := c.Path("file/dir"), c.Master.Addr
	master := func(flags ...string) []string {
		return append([]string{"master", "--dir=new-master", "--listen=127.0.0.1:0", "--registration=127.0.0.1:0", "--http=off"}, flags...)
	}
	slave := func(flags ...string) []string { return append([]string{"slave", "--dir=new-slave"}, flags...) }

	for name, bad := range map[string]struct{ args, words []string }{
		"master's port in use":          {master("--listen", taken), []string{taken, "in use", "--listen"}},
		"registration port in use":      {master("--registration", taken), []string{taken, "in use", "--registration"}},
		"HTTP port in use":              {master("--http", taken), []string{taken, "in use", "--http"}},
		"slave's port in use":           {slave("--listen", taken), []string{taken, "in use", "--listen"}},
		"master's directory in use":     {master("--dir", c.Master.Dir), []string{c.Master.Dir, "in use", "--dir"}},
		"slave's directory in use":      {slave("--dir", c.Slaves[0].Dir), []string{c.Slaves[0].Dir, "in use", "--dir"}},
		"master's directory unwritable": {master("--dir", unwritable), []string{unwritable, "not a directory", "--dir"}},
		"slave's directory unwritable":  {slave("--dir", unwritable), []string{unwritable, "not a directory", "--dir"}},
	} {
		t.Run(name, func(t *testing.T) { requireComplaint(t, tandem(t, c.Sandbox, bad.args...), 1, bad.words...) })
	}
	c.requireHeld(want)
}

func TestSlavesWaitForTheirMaster(t *testing.T) {
	t.Parallel()
	sandbox, ctx := harnesstest.Sandbox(t), t.Context()
	master, err := sandbox.NewMaster(ctx, "master", neverEvict, "--op-timeout=100ms")
	require.NoError(t, err)
	c := &cluster{Cluster: &harness.Cluster{Sandbox: sandbox, Master: master}, t: t}
	c.kv = c.connect(master.Addr)

	first, err := c.AddSlave(ctx, harness.SlaveConfig{})
	require.NoError(t, err)
	line, err := first.WaitForLine(ctx, "refused")
	require.NoError(t, err)
	require.Contains(t, line, master.Registration)
	require.Contains(t, line, "--master")

	require.NoError(t, master.Start(ctx))
	require.Equal(t, kvmessage.HealthUnavailable, c.status().Health)
	err = c.kv.Put(ctx, "k", []byte("v"))
	require.ErrorIs(t, err, client.ErrFailed)
	require.ErrorContains(t, err, "--min-slaves")

	c.join()
	require.Equal(t, 1, strings.Count(first.Output(), "refused"), "the complaint is not repeated")
}

func TestEveryServerStopsCleanlyOnASignal(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			c := startSteady(t, 2)
			want := c.write(numbered("key", 100))
			for _, addr := range []string{c.Master.Addr, c.Master.Registration, c.Slaves[0].Addr, c.Slaves[1].Addr} {
				dial(t, addr)
				dial(t, addr).send(`<KVMessage type="getreq"><Key>half`)
			}
			// One slave goes while its master is there, and one after it.
			for _, server := range []*harness.Process{c.Slaves[0].Process, c.Master.Process, c.Slaves[1].Process} {
				require.NoError(t, server.Signal(signal))
				require.NoError(t, server.Wait(t.Context()))
				require.NotContains(t, server.Output(), `"level":"error"`)
			}
			c.revive()
			c.requireHeld(want)
		})
	}
}

// requireRefused runs a slave that the master must turn away for good.
func (c *cluster) requireRefused(flags []string, words ...string) {
	c.t.Helper()
	before := c.status()
	args := append([]string{"slave", "--master", c.Master.Registration, "--log-level=error"}, flags...)
	requireComplaint(c.t, tandem(c.t, c.Sandbox, args...), 1, words...)
	require.Equal(c.t, before.Epoch, c.status().Epoch)
}

func TestASecondSlaveUnderALiveIDIsRefused(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	want := c.write(numbered("key", 20))
	live := c.Slaves[0]
	c.requireRefused([]string{"--dir=twin", "--id", live.ID.String()}, live.ID.String(), live.Addr, "--id")
	c.requireHeld(want)
}

func TestAnotherClustersDirectoryIsRefusedAndLeftIntact(t *testing.T) {
	t.Parallel()
	ours, theirs := startSteady(t, 2), startSteady(t, 3)
	ourRecords, theirRecords := ours.write(numbered("ours", 20)), theirs.write(numbered("theirs", 20))
	stray := theirs.Slaves[0]
	require.NoError(t, stray.Stop(t.Context()))

	ours.requireRefused([]string{"--dir", stray.Dir}, "another cluster", "--dir")
	ours.requireHeld(ourRecords)
	theirs.revive()
	theirs.requireHeld(theirRecords)
}

func TestASlaveThatTheMasterCannotReachIsRefused(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	nobody, err := c.ReserveAddr(t.Context())
	require.NoError(t, err)
	c.requireRefused([]string{"--dir=hidden", "--advertise", nobody}, nobody, "refused", "--advertise")
	require.Len(t, c.status().Slaves, 2)
}

func TestADirectoryKeepsItsID(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	slave := c.Slaves[0]
	require.NoError(t, slave.Stop(t.Context()))
	c.requireRefused([]string{"--dir", slave.Dir, "--id=12345"}, slave.ID.String(), "--id")
}

func TestABlankMasterNeitherAdoptsNorEmptiesSlavesWithData(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	want := c.write(numbered("key", 20))
	c.settle()
	require.NoError(t, c.Master.Stop(t.Context()))
	require.NoError(t, os.Rename(c.Master.Dir, c.Path("kept")))
	require.NoError(t, c.Master.Start(t.Context()))
	for _, slave := range c.Slaves {
		_, err := slave.WaitForLine(t.Context(), "the master is blank")
		require.NoError(t, err)
	}
	require.Zero(t, c.status().Epoch)

	harness.Kill(c.Servers()...)
	require.NoError(t, os.RemoveAll(c.Master.Dir))
	require.NoError(t, os.Rename(c.Path("kept"), c.Master.Dir))
	c.revive()
	c.requireHeld(want)
}
