package main

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/harness"
)

// missEvery picks the 1% of the keys that change while the slave is away.
const missEvery = 100

// catchUp measures how much an evicted slave fetches when it returns.
func catchUp(ctx context.Context, b *bench) error {
	b.heading("catch-up: %s keys; one of 3 slaves is evicted, misses 1%% of them, and returns", number(b.ringKeys))
	data := newDataset(b.ringKeys, b.valueSize)
	t, err := b.startTandem(ctx, harness.EvenlySpaced(3), data)
	if err != nil {
		return err
	}
	slave := t.Slaves[0]
	if err := t.evict(ctx, slave); err != nil {
		return err
	}
	changed := bytes.ToLower(data.value)
	err = forEach(ctx, data.count/missEvery, b.callers, func(ctx context.Context, i int) error {
		return t.kv.Put(ctx, data.key(i*missEvery), changed)
	})
	if err != nil {
		return err
	}
	if _, err := t.await(ctx, "the repair", healthy); err != nil {
		return err
	}

	start := time.Now()
	if err := slave.Start(ctx); err != nil {
		return err
	}
	status, err := t.await(ctx, "the slave to catch up", func(s kvmessage.Status) bool {
		seen := statusOf(s, slave.ID)
		return healthy(s) && seen.State == kvmessage.SlaveReady && seen.Keys > 0
	})
	if err != nil {
		return err
	}
	seen := statusOf(status, slave.ID)
	b.figure("caught up in", seconds(time.Since(start)))
	b.figure("records held", number(seen.Keys))
	b.figure("records compared", number(seen.Copy.Compared))
	b.figure("values fetched", number(seen.Copy.Fetched))

	// Fetching little is worth nothing unless it was enough.
	verification, err := t.admin.Verify(ctx)
	if err != nil {
		return err
	}
	if verification.Differing > 0 {
		return fmt.Errorf("the replicas of %d keys differ: %+v", verification.Differing, verification.Differences[0])
	}
	share := float64(seen.Copy.Fetched) / float64(seen.Keys)
	b.target("share of its values fetched", percent(share), "under 5%", share < 0.05)
	return nil
}
