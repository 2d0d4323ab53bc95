package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/harness"
	"github.com/tandemkv/tandem/tests/internal/harness/harnesstest"
)

// Flags for a master.
const (
	neverEvict = "--fail-after=10m"
	patient    = "--op-timeout=50s" // so that no write runs out of time on a crowded machine
	noCache    = "--cache-size=0"   // so that a read shows what the slaves hold
)

// callers is how many requests the helpers keep in flight.
const callers = 32

// cluster is a running cluster whose methods fail the test on an error.
type cluster struct {
	*harness.Cluster
	t  *testing.T
	kv *client.KVClient
}

func start(t *testing.T, config harness.Config) *cluster {
	t.Helper()
	c := &cluster{Cluster: harnesstest.Cluster(t, config), t: t}
	c.kv = c.connect(c.Master.Addr)
	return c
}

// startSteady starts a cluster that evicts nobody for silence.
func startSteady(t *testing.T, slaves int, flags ...string) *cluster {
	t.Helper()
	return start(t, harness.Config{
		Slaves:      harness.EvenlySpaced(slaves),
		MasterFlags: append([]string{neverEvict, patient}, flags...),
	})
}

// startLive starts a cluster that evicts as it does by default.
func startLive(t *testing.T, slaves int, flags ...string) *cluster {
	t.Helper()
	return start(t, harness.Config{
		Slaves:      harness.EvenlySpaced(slaves),
		MasterFlags: append([]string{patient, noCache}, flags...),
	})
}

// in returns the same cluster, reporting to a subtest.
func (c *cluster) in(t *testing.T) *cluster { return &cluster{Cluster: c.Cluster, t: t, kv: c.kv} }

func (c *cluster) connect(addr string) *client.KVClient {
	c.t.Helper()
	kv, err := c.NewClient(addr)
	require.NoError(c.t, err)
	return kv
}

func (c *cluster) settle() {
	c.t.Helper()
	require.NoError(c.t, c.WaitSettled(c.t.Context()))
}

// revive starts every server that is down, and lets the cluster settle.
func (c *cluster) revive() {
	c.t.Helper()
	require.NoError(c.t, c.Revive(c.t.Context()))
}

func (c *cluster) join(flags ...string) *harness.Slave {
	c.t.Helper()
	slave, err := c.AddSlave(c.t.Context(), harness.SlaveConfig{Flags: flags})
	require.NoError(c.t, err)
	c.settle()
	return slave
}

// lose kills a slave, and waits until the others have made up for it.
func (c *cluster) lose(slave *harness.Slave) {
	c.t.Helper()
	slave.Kill()
	require.NoError(c.t, c.WaitEvicted(c.t.Context(), slave))
	c.Forget(slave)
	c.settle()
}

// restartMaster stops the master, and starts it with the given flags added.
func (c *cluster) restartMaster(flags ...string) {
	c.t.Helper()
	require.NoError(c.t, c.Master.Stop(c.t.Context()))
	args := c.Master.Args
	c.Master.Args = slices.Concat(args, flags)
	c.revive()
	c.Master.Args = args
}

func (c *cluster) status() kvmessage.Status {
	c.t.Helper()
	status, err := c.kv.Status(c.t.Context())
	require.NoError(c.t, err)
	return status
}

// keyOn returns a key, beginning with prefix, whose primary is the given slave.
func (c *cluster) keyOn(primary *harness.Slave, prefix string) string {
	for i := 0; ; i++ {
		if key := fmt.Sprint(prefix, i); c.Ring(key)[0] == primary {
			return key
		}
	}
}

// records is what a store should hold. A nil value is a key that must be absent.
type records map[string][]byte

func numbered(prefix string, n int) records {
	r := records{}
	for i := range n {
		r[fmt.Sprint(prefix, i)] = fmt.Append(nil, "the value of ", prefix, i)
	}
	return r
}

// revise overwrites some of the records and deletes as many, and returns those changes.
func (r records) revise(n int) records {
	changes := records{}
	keys := slices.Sorted(maps.Keys(r))
	for i := range n {
		changes[keys[2*i]], changes[keys[2*i+1]] = fmt.Append(nil, "revised from ", string(r[keys[2*i]])), nil
	}
	maps.Copy(r, changes)
	return changes
}

func (r records) each(do func(key string, value []byte) error) error {
	var group errgroup.Group
	group.SetLimit(callers)
	for key, value := range r {
		group.Go(func() error {
			if err := do(key, value); err != nil {
				return fmt.Errorf("key %.60q: %w", key, err)
			}
			return nil
		})
	}
	return group.Wait()
}

// write puts a value, or deletes the key if the value is nil.
func write(ctx context.Context, kv *client.KVClient, key string, value []byte) error {
	if value == nil {
		return kv.Del(ctx, key)
	}
	return kv.Put(ctx, key, value)
}

func (c *cluster) write(r records) records {
	c.t.Helper()
	require.NoError(c.t, r.each(func(key string, value []byte) error { return write(c.t.Context(), c.kv, key, value) }))
	return r
}

// reader is a way to read a key: through the master, or from one slave's copy.
type reader func(ctx context.Context, key string) ([]byte, error)

// expect returns an error unless the key reads as want.
func (read reader) expect(ctx context.Context, key string, want []byte) error {
	got, err := read(ctx, key)
	switch {
	case want == nil && errors.Is(err, client.ErrNotFound):
		return nil
	case err != nil:
		return err
	case want == nil:
		return fmt.Errorf("read %.60q where there should be nothing", got)
	case !bytes.Equal(got, want):
		return fmt.Errorf("read %.60q (%d bytes), not %.60q (%d bytes)", got, len(got), want, len(want))
	}
	return nil
}

// requireServed reads the records through the master.
func (c *cluster) requireServed(want records) {
	c.t.Helper()
	require.NoError(c.t, want.each(func(key string, value []byte) error {
		return reader(c.kv.Get).expect(c.t.Context(), key, value)
	}))
}

// placement returns the slaves that should hold a key, the primary first.
type placement func(key string) []*harness.Slave

func (c *cluster) successors(replicas int) placement {
	return func(key string) []*harness.Slave { return c.Ring(key)[:replicas] }
}

// requireHeld checks that the records are all that the store holds, and that
// each is on exactly its primary and successor.
func (c *cluster) requireHeld(want records) {
	c.t.Helper()
	c.requirePlaced(want, c.successors(2))
}

// requirePlaced checks that the records are all that the store holds, and that
// each is on exactly its replicas.
func (c *cluster) requirePlaced(want records, replicas placement) {
	c.t.Helper()
	ctx := c.t.Context()
	c.settle()
	c.requireServed(want)

	shares := map[*harness.Slave]records{}
	for _, slave := range c.Slaves {
		shares[slave] = records{}
	}
	counts := map[kvmessage.SlaveID]int64{}
	for key, value := range want {
		for _, slave := range replicas(key) {
			shares[slave][key] = value
			if value != nil {
				counts[slave.ID]++
			}
		}
	}
	for slave, share := range shares {
		own := reader(c.connect(slave.Addr).GetLocal)
		err := share.each(func(key string, value []byte) error { return own.expect(ctx, key, value) })
		require.NoError(c.t, err, "the copy on %s", slave.Name)
	}
	// A slave that has its share, and no more records than that, has nothing else.
	require.NoError(c.t, c.WaitStatus(ctx, func(status kvmessage.Status) error {
		for _, slave := range status.Slaves {
			if slave.Keys != counts[slave.ID] {
				return fmt.Errorf("slave %s holds %d records, not %d", slave.ID, slave.Keys, counts[slave.ID])
			}
		}
		return nil
	}))
}

// kvclient runs the CLI against the master, unless the arguments name an address.
func (c *cluster) kvclient(args ...string) harness.Result {
	c.t.Helper()
	return c.pipe(nil, args...)
}

func (c *cluster) pipe(stdin []byte, args ...string) harness.Result {
	c.t.Helper()
	result, err := c.Run(c.t.Context(), harness.Command{
		Program: c.KVClient, Args: args, Stdin: stdin, Env: []string{"TANDEM_ADDR=" + c.Master.Addr},
	})
	require.NoError(c.t, err)
	return result
}

// succeed runs a command of the CLI that must end with status 0, and returns its output.
func (c *cluster) succeed(args ...string) string {
	c.t.Helper()
	result := c.kvclient(args...)
	require.Zero(c.t, result.Status, "kvclient %v: %+v", args, result)
	return result.Stdout
}

// tandem runs a command of the server's binary to its end.
func tandem(t *testing.T, sandbox *harness.Sandbox, args ...string) harness.Result {
	t.Helper()
	result, err := sandbox.Run(t.Context(), harness.Command{Program: sandbox.Tandem, Args: args})
	require.NoError(t, err)
	return result
}
