package main

import (
	"context"
	"fmt"
	"time"

	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/harness"
)

// rebalance measures how even a ring becomes whose positions were left to chance.
func rebalance(ctx context.Context, b *bench) error {
	slaves := make([]harness.SlaveConfig, 8)
	for i := range slaves {
		slaves[i].Flags = []string{"--name", fmt.Sprintf("slave-%d", i+1)}
	}
	b.heading("rebalance: %s keys on %d slaves, placed by the hashes of their names", number(b.ringKeys), len(slaves))
	data := newDataset(b.ringKeys, b.valueSize)
	t, err := b.startTandem(ctx, slaves, data)
	if err != nil {
		return err
	}
	before, err := t.await(ctx, "the cluster to rest", atRest(data))
	if err != nil {
		return err
	}
	b.figure("fullest over the mean, before", ratio(imbalance(before)))

	start := time.Now()
	if _, err := t.admin.Rebalance(ctx, nil); err != nil {
		return err
	}
	b.figure("the rebalance took", seconds(time.Since(start)))
	after, err := t.await(ctx, "the former holders to drop their records", atRest(data))
	if err != nil {
		return err
	}
	b.target("fullest over the mean, after", ratio(imbalance(after)), "at most 1.15x", imbalance(after) <= 1.15)
	return nil
}

// imbalance returns the fullest slave's records, over the mean.
func imbalance(s kvmessage.Status) float64 {
	var fullest int64
	for _, slave := range s.Slaves {
		fullest = max(fullest, slave.Keys)
	}
	return float64(fullest) * float64(len(s.Slaves)) / float64(records(s))
}
