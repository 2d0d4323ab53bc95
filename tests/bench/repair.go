package main

import (
	"context"
	"time"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

// repair compares throughput while lost copies are made again with that before.
func repair(ctx context.Context, b *bench) error {
	b.heading("repair: %s keys, %d callers; of 4 slaves, one is killed under puts and another under gets", number(b.ringKeys), b.callers)
	data := newDataset(b.ringKeys, b.valueSize)
	t, err := b.startTandem(ctx, harness.EvenlySpaced(4), data)
	if err != nil {
		return err
	}
	if err := b.repairUnderLoad(ctx, t, t.Slaves[0], "puts", data.puts(t.kv)); err != nil {
		return err
	}
	if _, err := t.await(ctx, "the cluster to rest", atRest(data)); err != nil {
		return err
	}
	return b.repairUnderLoad(ctx, t, t.Slaves[2], "gets", data.gets(t.kv))
}

// repairUnderLoad counts from the eviction, since the pause before it is the
// failover's, until every range has all its replicas again.
func (b *bench) repairUnderLoad(ctx context.Context, t *tandem, victim *harness.Slave, kind string, do request) error {
	before, err := b.throughput(ctx, do)
	if err != nil {
		return err
	}
	b.figure(kind+"/s before", rounds(before, number))

	l := startLoad(ctx, b.callers, do)
	if err := t.evict(ctx, victim); err != nil {
		l.stop()
		return err
	}
	start := time.Now()
	during := l.rateDuring(func() { _, err = t.await(ctx, "the repair", healthy) })
	took, outcome := time.Since(start), l.stop()
	if err != nil {
		return err
	}
	b.figure(kind+"/s during the repair", number(during))
	b.figure("the repair took", seconds(took))
	b.figure("longest wait, failover included", seconds(outcome.longest))
	kept := during / median(before)
	b.target(kind+" kept during a repair", percent(kept), "at least 50%", kept >= 0.5)
	b.noErrors("errors among "+kind+" in a repair", outcome)
	return nil
}
