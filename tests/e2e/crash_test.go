package e2e

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/harness"
)

// crashPoint is a moment in a write, reached by keeping one message from
// passing between the master and one replica.
type crashPoint struct {
	name      string
	direction harness.Direction
	message   kvmessage.Type
	prepared  bool // every replica has the write on disk
	decided   bool // the master knows that, and answers
}

var crashPoints = []crashPoint{
	{name: "before the vote", direction: harness.ToTarget, message: harness.Prepare},
	{name: "after the vote", direction: harness.ToCaller, message: kvmessage.Ready, prepared: true},
	{name: "after the decision", direction: harness.ToTarget, message: kvmessage.Commit, prepared: true, decided: true},
	{name: "before the ack", direction: harness.ToCaller, message: kvmessage.Ack, prepared: true, decided: true},
}

// interruption is a write that is to meet a crash.
type interruption struct {
	crashPoint
	key           string
	before, after []byte
	held          *harness.Slave // the replica whose message is kept back
}

// forEachInterruption runs a test for a put held at its primary, and a del held
// at its successor, at each crash point.
func forEachInterruption(t *testing.T, test func(*cluster, interruption)) {
	for _, point := range crashPoints {
		for replica, name := range []string{"put", "del"} {
			t.Run(name+" "+point.name, func(t *testing.T) {
				t.Parallel()
				c := start(t, harness.Config{
					Slaves: harness.EvenlySpaced(3), MasterFlags: []string{neverEvict, patient}, Proxied: true,
				})
				w := interruption{crashPoint: point, key: "k", before: []byte("before"), held: c.Ring("k")[replica]}
				if name == "put" {
					w.after = []byte("after")
				}
				c.write(records{w.key: w.before})
				c.settle()
				for _, slave := range c.Slaves {
					slave.Proxy.ResetTallies()
				}

				test(c, w)

				for _, slave := range c.Slaves {
					require.Zero(t, slave.Proxy.Tallies(harness.ToTarget)[harness.Install], "%s was sent records", slave.Name)
				}
				c.requireHeld(c.write(records{w.key: []byte("the key is free again")}))
			})
		}
	}
}

// interrupt takes a write to its crash point, kills the victim there, and starts
// it again. It returns what the writer was told.
func (c *cluster) interrupt(w interruption, victim *harness.Process) error {
	c.t.Helper()
	ctx := c.t.Context()
	hold := w.held.Proxy.Hold(w.direction, w.message)
	var writer errgroup.Group
	writer.Go(func() error { return write(ctx, c.kv, w.key, w.after) })
	require.NoError(c.t, hold.Wait(ctx))
	for _, replica := range c.successors(2)(w.key) {
		if replica != w.held {
			require.NoError(c.t, replica.Proxy.WaitPassed(ctx, harness.ToCaller, kvmessage.Ready))
		}
	}
	if w.decided {
		require.NoError(c.t, writer.Wait())
	}

	victim.Kill()
	w.held.Proxy.Cut()
	hold.Heal()
	c.revive()
	return writer.Wait()
}

func TestASlaveKilledInMidWriteRecoversFromItsOwnLog(t *testing.T) {
	t.Parallel()
	forEachInterruption(t, func(c *cluster, w interruption) {
		// The slave is back well within the write's time, so the master knows the outcome.
		want := w.after
		if err := c.interrupt(w, w.held.Process); err != nil {
			require.ErrorIs(c.t, err, client.ErrFailed)
			require.ErrorContains(c.t, err, "@"+w.held.ID.String()+":=Network Error: ")
			want = w.before
		}
		c.requireHeld(records{w.key: want})
	})
}

func TestAMasterKilledInMidWriteCommitsWhatEveryReplicaPrepared(t *testing.T) {
	t.Parallel()
	forEachInterruption(t, func(c *cluster, w interruption) {
		if err := c.interrupt(w, c.Master.Process); !w.decided {
			require.ErrorIs(c.t, err, client.ErrOutcomeUnknown)
			require.ErrorContains(c.t, err, "outcome unknown")
		}
		want := w.before
		if w.prepared {
			want = w.after
		}
		c.requireHeld(records{w.key: want})
	})
}

func TestASlaveReturnsUnderItsIDOnAnyPort(t *testing.T) {
	t.Parallel()
	c := start(t, harness.Config{Slaves: make([]harness.SlaveConfig, 3), MasterFlags: []string{neverEvict, patient}})
	want := c.write(numbered("key", 100))
	slave := c.Slaves[0]
	id := slave.ID
	require.NoError(t, slave.Move(t.Context()))
	c.requireHeld(want)
	require.Equal(t, id, slave.ID)
	require.Len(t, c.status().Slaves, 3)
}

// goSources returns the files of Go's own source tree that fit in a value.
func goSources(t *testing.T) (tree fs.FS, paths []string) {
	t.Helper()
	root, err := exec.CommandContext(t.Context(), "go", "env", "GOROOT").Output()
	require.NoError(t, err)
	tree = os.DirFS(filepath.Join(strings.TrimSpace(string(root)), "src"))
	require.NoError(t, fs.WalkDir(tree, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		info, err := entry.Info()
		if err == nil && info.Size() <= largestValue {
			paths = append(paths, path)
		}
		return err
	}))
	require.Greater(t, len(paths), 1000)
	return tree, paths
}

func TestEveryAcknowledgedFileSurvivesKillingEverything(t *testing.T) {
	c := startSteady(t, 3)
	tree, paths := goSources(t)

	var mu sync.Mutex
	acknowledged, unanswered := records{}, records{}
	loading, halt := context.WithCancel(t.Context())
	defer halt()
	var loaders errgroup.Group
	loaders.SetLimit(callers)
	for _, path := range paths {
		if loading.Err() != nil {
			break
		}
		file, err := fs.ReadFile(tree, path)
		require.NoError(t, err)
		loaders.Go(func() error {
			err := c.kv.Put(loading, path, file)
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				unanswered[path] = file
				if loading.Err() == nil {
					halt()
					return err
				}
				return nil
			}
			if acknowledged[path] = file; len(acknowledged) == len(paths)/2 {
				harness.Kill(c.Servers()...)
				halt()
			}
			return nil
		})
	}
	require.NoError(t, loaders.Wait())

	c.revive()
	for path, file := range unanswered { // each is whole or absent
		if _, err := c.kv.Get(t.Context(), path); errors.Is(err, client.ErrNotFound) {
			file = nil
		}
		acknowledged[path] = file
	}
	c.requireHeld(acknowledged)
}
