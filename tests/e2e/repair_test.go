package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/harness"
)

// flip changes a byte of every copy of text in the files that match pattern.
func flip(t *testing.T, pattern string, text []byte) {
	t.Helper()
	paths, err := filepath.Glob(pattern)
	require.NoError(t, err)
	flipped := slices.Clone(text)
	flipped[len(flipped)/2] ^= 1
	copies := 0
	for _, path := range paths {
		data, err := os.ReadFile(path)
		require.NoError(t, err)
		copies += bytes.Count(data, text)
		require.NoError(t, os.WriteFile(path, bytes.ReplaceAll(data, text, flipped), 0o600))
	}
	require.Positive(t, copies, "%q is not in %s", text, pattern)
}

func TestAnEvictedSlaveFetchesOnlyWhatItMissed(t *testing.T) {
	t.Parallel()
	c := start(t, harness.Config{Slaves: harness.EvenlySpaced(3), MasterFlags: []string{patient, noCache}, Proxied: true})
	want := c.write(numbered("key", 2000))
	c.settle()
	absent := c.Slaves[1]
	c.lose(absent)
	changes := c.write(want.revise(30))

	absent.Proxy.ResetTallies()
	c.Slaves = append(c.Slaves, absent)
	c.revive()
	c.requireHeld(want)

	missed := 0
	for key, value := range changes {
		if value != nil && slices.Contains(c.successors(2)(key), absent) {
			missed++
		}
	}
	require.Positive(t, missed)
	require.Equal(t, missed, absent.Proxy.Tallies(harness.ToTarget)[harness.Install].Values)
}

func TestASlaveWithASpoiledDirectoryIsRefilled(t *testing.T) {
	t.Parallel()
	const logged = "a value that no checkpoint has"
	for name, spoil := range map[string]func(t *testing.T, dir, backup string){
		"emptied": func(t *testing.T, dir, _ string) { require.NoError(t, os.RemoveAll(dir)) },
		"rolled back": func(t *testing.T, dir, backup string) {
			require.NoError(t, os.RemoveAll(dir))
			require.NoError(t, os.Rename(backup, dir))
		},
		"log removed": func(t *testing.T, dir, _ string) { require.NoError(t, os.RemoveAll(filepath.Join(dir, "log"))) },
		"log damaged": func(t *testing.T, dir, _ string) { flip(t, filepath.Join(dir, "log", "*.log"), []byte(logged)) },
		"database removed": func(t *testing.T, dir, _ string) {
			require.NoError(t, os.Remove(filepath.Join(dir, "data.db")))
		},
		"database overwritten": func(t *testing.T, dir, _ string) {
			require.NoError(t, os.WriteFile(filepath.Join(dir, "data.db"), noise(64<<10), 0o600))
		},
		"database cut short": func(t *testing.T, dir, _ string) {
			require.NoError(t, os.Truncate(filepath.Join(dir, "data.db"), 3*int64(os.Getpagesize())))
		},
		"state damaged": func(t *testing.T, dir, _ string) { flip(t, filepath.Join(dir, "state"), []byte("epoch")) },
	} {
		// With two slaves there is no spare, and a new master has only the other's word.
		for _, master := range []string{"under the same master", "under a new master"} {
			t.Run(name+" "+master, func(t *testing.T) {
				t.Parallel()
				c := startSteady(t, 2, noCache)
				slave, backup := c.Slaves[0], c.Path("backup")
				want := c.write(numbered("key", 200))
				c.settle()
				require.NoError(t, slave.Stop(t.Context()))
				require.NoError(t, os.CopyFS(backup, os.DirFS(slave.Dir)))
				c.revive()
				want["logged"] = c.write(records{"logged": []byte(logged)})["logged"]
				c.settle()
				c.write(want.revise(30))
				c.settle()

				if master == "under a new master" {
					c.Master.Kill()
				}
				slave.Kill()
				spoil(t, slave.Dir, backup)
				c.revive()
				c.requireHeld(want)
			})
		}
	}
}

// forceCheckpoint writes until a slave has moved value to its database, and cut
// it from its log.
func (c *cluster) forceCheckpoint(slave *harness.Slave, value []byte) {
	c.t.Helper()
	padding, written := bytes.Repeat([]byte("x"), largestValue), records{}
	require.NoError(c.t, harness.Until(c.t.Context(), func(ctx context.Context) error {
		segments, _ := filepath.Glob(filepath.Join(slave.Dir, "log", "*.log")) // the pattern is sound
		if !slices.ContainsFunc(segments, func(path string) bool {
			data, _ := os.ReadFile(path) // a segment that is gone holds nothing
			return bytes.Contains(data, value)
		}) {
			return nil
		}
		key := c.keyOn(slave, fmt.Sprintf("padding%d/", len(written)))
		written[key] = nil
		require.NoError(c.t, c.kv.Put(ctx, key, padding))
		return errors.New("the value is still in the log")
	}))
	c.write(written)
	c.settle()
}

func (c *cluster) waitRepaired(slave *harness.Slave, key string, value []byte) {
	c.t.Helper()
	own := reader(c.connect(slave.Addr).GetLocal)
	require.NoError(c.t, harness.Until(c.t.Context(), func(ctx context.Context) error {
		if got, err := own(ctx, key); err == nil {
			require.Equal(c.t, value, got, "a damaged value was served")
		}
		return own.expect(ctx, key, value)
	}))
}

func TestAFlippedByteIsNeverServedAndIsRepaired(t *testing.T) {
	c := startSteady(t, 2, noCache)
	slave := c.Slaves[0]
	read, unread := c.keyOn(slave, "read"), c.keyOn(c.Slaves[1], "unread")
	want := c.write(records{read: []byte("a read finds this damage"), unread: []byte("only verify finds this")})
	c.forceCheckpoint(slave, want[unread])
	require.Contains(t, c.succeed("verify"), "2 keys compared")

	require.NoError(t, slave.Stop(t.Context()))
	for _, value := range want {
		flip(t, filepath.Join(slave.Dir, "data.db"), value)
	}
	inspected := tandem(t, c.Sandbox, "inspect", slave.Dir)
	require.Equal(t, 1, inspected.Status)
	require.Contains(t, inspected.Stdout, "2 damaged")
	c.revive()

	c.requireServed(want)
	c.waitRepaired(slave, read, want[read])

	verified := c.kvclient("verify")
	require.Equal(t, 1, verified.Status, "%+v", verified)
	require.Contains(t, verified.Stdout, unread)
	c.waitRepaired(slave, unread, want[unread])
	c.requireHeld(want)
	c.succeed("verify")
}

func TestARollingRestartAtAnyPaceLosesNothing(t *testing.T) {
	t.Parallel()
	t.Run("too fast for any eviction", func(t *testing.T) {
		t.Parallel()
		c := startLive(t, 3)
		want := c.write(numbered("key", 500))
		for _, slave := range c.Slaves {
			require.NoError(t, slave.Restart(t.Context()))
		}
		require.NoError(t, c.Master.Restart(t.Context()))
		c.requireHeld(want)
	})
	t.Run("each slave is evicted, under traffic", func(t *testing.T) {
		t.Parallel()
		c := startLive(t, 3)
		want := c.write(numbered("key", 500))
		traffic := c.startTraffic()
		for _, slave := range c.Slaves {
			require.NoError(t, slave.Stop(t.Context()))
			traffic.flow()
			require.NoError(t, slave.Start(t.Context()))
			require.NoError(t, c.WaitHealthy(t.Context()))
		}
		traffic.stop(want)
		c.requireHeld(want)
	})
	t.Run("the only source of a repair goes next", func(t *testing.T) {
		t.Parallel()
		c := start(t, harness.Config{Slaves: harness.EvenlySpaced(4), MasterFlags: []string{patient, noCache}, Proxied: true})
		want := c.write(numbered("key", 500))
		c.settle()
		var stalls []*harness.Fault
		for _, slave := range c.Slaves {
			stalls = append(stalls, slave.Proxy.Hold(harness.ToTarget, harness.Install))
		}
		first, second := c.Slaves[0], c.Slaves[1]
		first.Kill()
		require.NoError(t, c.WaitEvicted(t.Context(), first))
		second.Kill()
		require.NoError(t, first.Start(t.Context()))
		require.NoError(t, c.WaitState(t.Context(), second, kvmessage.SlaveDown))
		for _, stall := range stalls {
			stall.Heal()
		}
		c.revive()
		c.requireHeld(want)
	})
}

func TestACopySurvivesACrashOfAnyParty(t *testing.T) {
	t.Parallel()
	for name, victim := range map[string]func(*cluster) *harness.Process{
		"master": func(c *cluster) *harness.Process { return c.Master.Process },
		"source": func(c *cluster) *harness.Process { return c.Slaves[0].Process },
		"target": func(c *cluster) *harness.Process { return c.Slaves[2].Process },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := start(t, harness.Config{Slaves: harness.EvenlySpaced(3), MasterFlags: []string{neverEvict, patient, noCache}, Proxied: true})
			want := c.write(numbered("key", 1000))
			c.write(want.revise(100))
			c.settle()

			target := c.Slaves[2]
			stall := target.Proxy.Hold(harness.ToTarget, harness.Install)
			c.Master.Args = append(c.Master.Args, "--replicas=3")
			require.NoError(t, c.Master.Restart(t.Context()))
			require.NoError(t, stall.Wait(t.Context()))
			victim(c).Kill()
			target.Proxy.Cut()
			stall.Heal()
			c.revive()
			c.requirePlaced(want, c.successors(3))
		})
	}
}
