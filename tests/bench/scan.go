package main

import (
	"context"
	"fmt"
	"runtime"
	"runtime/metrics"
	"time"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/tests/internal/harness"
)

const (
	smallStore = 1000

	// endsNoise is how far two timings of a fraction of a millisecond may differ by chance.
	endsNoise = 1.25

	// scanMemory is a quarter of the default dataset, so that holding it all would show.
	scanMemory = 64 << 20
)

// scan measures the ordered queries.
func scan(ctx context.Context, b *bench) error {
	b.heading("scan: %s keys, %d-byte values, one caller; first and last also on %s keys",
		number(b.ringKeys), b.valueSize, number(smallStore))
	small, err := b.endsOfSmallStore(ctx)
	if err != nil {
		return err
	}
	data := newDataset(b.ringKeys, b.valueSize)
	t, err := b.startAfresh(ctx, data)
	if err != nil {
		return err
	}
	if err := b.scanRounds(ctx, t, data); err != nil {
		return err
	}
	large, err := b.ends(ctx, t, data)
	if err != nil {
		return err
	}
	for _, name := range []string{"first", "last"} {
		growth := large[name].Seconds() / small[name].Seconds()
		b.target(name+", large store over small", ratio(growth), "at most "+ratio(endsNoise), growth <= endsNoise)
	}

	start := time.Now()
	count, err := t.kv.Count(ctx, client.Range{})
	if err != nil {
		return err
	}
	if count != int64(data.count) {
		return fmt.Errorf("counted %d keys, not %d", count, data.count)
	}
	b.figure("count", seconds(time.Since(start)))
	return nil
}

// startAfresh restarts the servers after loading, so that their peaks of memory owe nothing to it.
func (b *bench) startAfresh(ctx context.Context, data *dataset) (*tandem, error) {
	t, err := b.startTandem(ctx, harness.EvenlySpaced(3), data)
	if err != nil {
		return nil, err
	}
	for _, server := range t.Servers() {
		if err := server.Stop(ctx); err != nil {
			return nil, err
		}
	}
	return t, t.Revive(ctx)
}

func (b *bench) scanRounds(ctx context.Context, t *tandem, data *dataset) error {
	before, err := peaks(t.Servers())
	if err != nil {
		return err
	}
	runtime.GC()
	idle, held := liveHeap(), int64(0)
	rates := make([]float64, b.rounds)
	for i := range rates {
		start := time.Now()
		heap, err := t.scanAll(ctx, data)
		if err != nil {
			return err
		}
		rates[i], held = float64(data.count)/time.Since(start).Seconds(), max(held, heap-idle)
	}
	after, err := peaks(t.Servers())
	if err != nil {
		return err
	}

	b.figure("scan: records/s", rounds(rates, number))
	b.target("scan", number(median(rates))+"/s", "at least 200,000/s", median(rates) >= 200_000)
	for _, server := range t.Servers() {
		b.figure("peak resident memory of "+server.Name, fmt.Sprintf("%-10s (%s before)", mebibytes(after[server]), mebibytes(before[server])))
	}
	b.say("  A slave's includes the pages of its database that it has mapped.")
	grown := after[t.Master.Process] - before[t.Master.Process]
	b.target("scan: growth of the master's memory", mebibytes(grown), "under "+mebibytes(scanMemory), grown < scanMemory)
	b.target("scan: growth of the client's heap", mebibytes(held), "under "+mebibytes(scanMemory), held < scanMemory)
	return nil
}

// scanAll checks every record, and returns the largest live heap that it saw meanwhile.
func (t *tandem) scanAll(ctx context.Context, data *dataset) (heap int64, _ error) {
	seen := 0
	for record, err := range t.kv.Scan(ctx, client.Range{}) {
		if err != nil {
			return 0, err
		}
		if seen == data.count || record.Key != data.key(seen) || !data.has(record.Key, record.Value) {
			return 0, fmt.Errorf("record %d of the scan, %q, is not what was written", seen, record.Key)
		}
		if seen++; seen%1000 == 0 {
			heap = max(heap, liveHeap())
		}
	}
	if seen < data.count {
		return 0, fmt.Errorf("the scan ended after %d of %d keys", seen, data.count)
	}
	return heap, nil
}

func liveHeap() int64 {
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(sample)
	return int64(sample[0].Value.Uint64())
}

func peaks(servers []*harness.Process) (_ map[*harness.Process]int64, err error) {
	memory := map[*harness.Process]int64{}
	for _, server := range servers {
		if memory[server], err = server.PeakMemory(); err != nil {
			return nil, err
		}
	}
	return memory, nil
}

// endsOfSmallStore has a sandbox of its own, since each holds only one cluster.
func (b *bench) endsOfSmallStore(ctx context.Context) (medians map[string]time.Duration, err error) {
	err = b.afresh(func(b *bench) error {
		data := newDataset(smallStore, b.valueSize)
		t, err := b.startAfresh(ctx, data)
		if err == nil {
			medians, err = b.ends(ctx, t, data)
		}
		return err
	})
	return medians, err
}

// ends returns the median times of first and last, by name.
func (b *bench) ends(ctx context.Context, t *tandem, data *dataset) (map[string]time.Duration, error) {
	medians := map[string]time.Duration{}
	for _, end := range []struct {
		name, key string
		find      func(context.Context, client.Range) (client.Record, error)
	}{{"first", data.key(0), t.kv.First}, {"last", data.key(data.count - 1), t.kv.Last}} {
		times, err := b.latency(ctx, func(ctx context.Context) error {
			record, err := end.find(ctx, client.Range{})
			if err == nil && record.Key != end.key {
				return fmt.Errorf("the %s key is %q, not %q", end.name, record.Key, end.key)
			}
			return err
		})
		if err != nil {
			return nil, err
		}
		b.figure(fmt.Sprintf("%s of %s keys, median", end.name, number(data.count)), rounds(times, millis))
		medians[end.name] = median(times)
	}
	return medians, nil
}
