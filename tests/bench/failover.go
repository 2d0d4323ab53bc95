package main

import (
	"context"
	"fmt"
	"time"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

const (
	// Few enough that a write's wait is the failover's, and not a queue's.
	failoverWriters = 16

	// etcd never answers a write that was on its way to the dead leader. Giving
	// each up this soon shows how early etcd could have taken it.
	etcdAttempt = 100 * time.Millisecond

	failoverMargin = 300 * time.Millisecond
)

// failover measures the longest that any writer waits when a server is killed.
func failover(ctx context.Context, b *bench) error {
	b.heading("failover: %s keys, %d writers; one of 3 slaves is killed, and etcd's leader", number(b.ringKeys), failoverWriters)
	data := newDataset(b.ringKeys, b.valueSize)
	t, err := b.startTandem(ctx, harness.EvenlySpaced(3), data)
	if err != nil {
		return err
	}
	ours := b.killUnderLoad(ctx, t.Slaves[0].Process, data.puts(t.kv))
	if ctx.Err() != nil {
		return ctx.Err()
	}
	harness.Kill(t.Servers()...)
	bound := b.failAfter + failoverMargin
	b.target("Tandem: longest write pause", seconds(ours.longest), "under "+seconds(bound), ours.longest < bound)
	b.noErrors("Tandem: errors in a failover", ours)
	if b.etcd == "" {
		return nil
	}

	theirs, err := b.failoverOnEtcd(ctx, data)
	if err != nil {
		return err
	}
	b.figure("etcd: longest write pause", fmt.Sprintf("%-10s (%d attempts given up after %s)", seconds(theirs.longest), theirs.failures, etcdAttempt))
	b.figure("pause, over etcd's", ratio(ours.longest.Seconds()/theirs.longest.Seconds()))
	return nil
}

// failoverOnEtcd talks to the followers, so that etcd, like Tandem, loses no
// client's connection.
func (b *bench) failoverOnEtcd(ctx context.Context, data *dataset) (outcome, error) {
	e, err := b.startEtcd(ctx, data)
	if err != nil {
		return outcome{}, err
	}
	kv, err := dialEtcd(b.connections, e.followers...)
	if err != nil {
		return outcome{}, err
	}
	defer kv.close()
	put := data.puts(kv)
	return b.killUnderLoad(ctx, e.leader.Process, func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, etcdAttempt)
		defer cancel()
		return put(ctx)
	}), ctx.Err()
}

func (b *bench) killUnderLoad(ctx context.Context, victim *harness.Process, put request) outcome {
	l := startLoad(ctx, failoverWriters, put)
	sleep(ctx, b.duration/5)
	victim.Kill()
	sleep(ctx, b.duration)
	return l.stop()
}

func (b *bench) noErrors(name string, o outcome) {
	b.target(name, number(o.failures), "none", o.failures == 0)
	if o.first != nil {
		b.figure("  the first", o.first.Error())
	}
}
