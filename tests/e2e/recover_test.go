package e2e

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

func (c *cluster) recoverMaster() {
	c.t.Helper()
	result := tandem(c.t, c.Sandbox, "recover", "--dir", c.Master.Dir, "--registration", c.Master.Registration)
	require.Zero(c.t, result.Status, "%+v", result)
	require.Contains(c.t, result.Stdout, "with 3 slaves. Start a master on "+c.Master.Dir)
	c.revive()
}

func TestALostMasterIsRecoveredWithEveryKeyAndHigherVersions(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	c.restartMaster() // so that a master which began its terms anew would be behind
	want := c.write(numbered("k", 100))
	var highest uint64
	for key := range want {
		highest = max(highest, c.record(key).Version)
	}
	c.Master.Kill()
	require.NoError(t, os.RemoveAll(c.Master.Dir))

	require.NoError(t, c.Master.Start(t.Context()))
	advice, err := c.Master.WaitForLine(t.Context(), "the master is blank")
	require.NoError(t, err)
	require.Contains(t, advice, "tandem recover")
	require.NoError(t, c.Master.Stop(t.Context()))

	c.recoverMaster()
	c.requireServed(want)
	c.requireHeld(want)
	c.write(records{"fresh": {1}})
	require.Greater(t, c.record("fresh").Version, highest)
}

func TestAnOldCopyOfTheMasterStopsAndSaysWhatToDo(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	backup := c.Path("backup")
	require.NoError(t, os.CopyFS(backup, os.DirFS(c.Master.Dir)))
	c.restartMaster()
	want := c.write(numbered("k", 20))
	c.Master.Kill()
	require.NoError(t, os.RemoveAll(c.Master.Dir))
	require.NoError(t, os.Rename(backup, c.Master.Dir))

	// Every start raises the term, which must not let the copy catch up.
	for range 3 {
		require.NoError(t, c.Master.Process.Start())
		require.ErrorContains(t, c.Master.Wait(t.Context()), "status 1")
		require.Contains(t, c.Master.Output(), "out of date")
		require.Contains(t, c.Master.Output(), "tandem recover")
	}
	c.recoverMaster()
	c.requireServed(want)
}
