package main

import (
	"context"
	"fmt"
	"time"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/harness"
)

const (
	pollEvery = 20 * time.Millisecond
	batchKeys = 2000
)

// tandem is a running cluster that holds a dataset.
type tandem struct {
	*harness.Cluster
	kv    *client.KVClient // for the load
	admin *client.KVClient // for status, which must not queue behind the load

	loadedIn time.Duration
}

// cluster describes a master with these flags, and evenly spaced slaves.
func (b *bench) cluster(slaves int, flags ...string) harness.Config {
	return b.clusterOf(harness.EvenlySpaced(slaves), flags...)
}

func (b *bench) clusterOf(slaves []harness.SlaveConfig, flags ...string) harness.Config {
	return harness.Config{Slaves: slaves, MasterFlags: append([]string{"--fail-after", b.failAfter.String()}, flags...)}
}

func (b *bench) startTandem(ctx context.Context, slaves []harness.SlaveConfig, data *dataset) (*tandem, error) {
	t, err := b.loadTandem(ctx, b.clusterOf(slaves), data)
	if err == nil {
		b.figure("Tandem: loaded in", seconds(t.loadedIn))
	}
	return t, err
}

func (b *bench) loadTandem(ctx context.Context, config harness.Config, data *dataset) (*tandem, error) {
	cluster, err := b.sandbox.StartCluster(ctx, config)
	if err != nil {
		return nil, err
	}
	t := &tandem{Cluster: cluster}
	if t.kv, err = cluster.NewClientOfAll(cluster.Addrs(), client.WithConnections(b.connections)); err != nil {
		return nil, err
	}
	if t.admin, err = cluster.NewClientOfAll(cluster.Addrs()); err != nil {
		return nil, err
	}
	start := time.Now()
	if err := data.fill(ctx, t.kv, b.callers); err != nil {
		return nil, fmt.Errorf("loading Tandem: %w", err)
	}
	t.loadedIn = time.Since(start)
	return t, cluster.WaitSettled(ctx)
}

// restartMaster adds flags to those that the master had.
func (t *tandem) restartMaster(ctx context.Context, flags ...string) error {
	if err := t.Master.Stop(ctx); err != nil {
		return err
	}
	t.Master.Args = append(t.Master.Args, flags...)
	return t.Revive(ctx)
}

// grow writes the keys of data from first on, in order and in large transactions.
func (t *tandem) grow(ctx context.Context, data *dataset, first int) error {
	return data.inBatches(ctx, first, batchKeys, func(ctx context.Context, from, to int) error {
		// A batch may time out behind a checkpoint, and writing it twice does no harm.
		return harness.Until(ctx, func(ctx context.Context) error {
			txn := t.kv.Begin()
			for i := from; i < to; i++ {
				if err := txn.Put(data.key(i), data.valueOf(data.key(i))); err != nil {
					return err
				}
			}
			return txn.Commit(ctx)
		})
	})
}

// ringChanges counts those that happen during run. Under load alone, each is the eviction
// or the return of a healthy slave.
func (t *tandem) ringChanges(ctx context.Context, run func() error) (uint64, error) {
	before, err := t.admin.Status(ctx)
	if err != nil {
		return 0, err
	}
	if err := run(); err != nil {
		return 0, err
	}
	after, err := t.admin.Status(ctx)
	return after.Epoch - before.Epoch, err
}

// await returns the first status that satisfies done. Unlike the harness, it
// waits for as long as the scenario may take: a million keys are slow to move.
func (t *tandem) await(ctx context.Context, what string, done func(kvmessage.Status) bool) (kvmessage.Status, error) {
	var last kvmessage.Status
	for ; ctx.Err() == nil; sleep(ctx, pollEvery) {
		status, err := t.admin.Status(ctx)
		if err != nil {
			return last, fmt.Errorf("waiting for %s: %w; the last status was %+v", what, err, last)
		}
		if last = status; done(status) {
			return status, nil
		}
	}
	return last, fmt.Errorf("waiting for %s: %w; the last status was %+v", what, ctx.Err(), last)
}

// evict kills a slave, and returns when the ring has changed.
func (t *tandem) evict(ctx context.Context, slave *harness.Slave) error {
	before, err := t.admin.Status(ctx)
	if err != nil {
		return err
	}
	slave.Kill()
	_, err = t.await(ctx, "the eviction", func(s kvmessage.Status) bool { return s.Epoch > before.Epoch })
	return err
}

func healthy(s kvmessage.Status) bool { return s.Health == kvmessage.HealthOK && !s.Moving }

// atRest is true once every key is on its replicas, and has been dropped elsewhere.
func atRest(data *dataset) func(kvmessage.Status) bool {
	return func(s kvmessage.Status) bool { return healthy(s) && records(s) == int64(s.Replicas*data.count) }
}

func records(s kvmessage.Status) (total int64) {
	for _, slave := range s.Slaves {
		total += slave.Keys
	}
	return total
}

// statusOf returns the zero value for a slave that is not listed.
func statusOf(s kvmessage.Status, id kvmessage.SlaveID) kvmessage.SlaveStatus {
	for _, slave := range s.Slaves {
		if slave.ID == id {
			return slave
		}
	}
	return kvmessage.SlaveStatus{}
}
