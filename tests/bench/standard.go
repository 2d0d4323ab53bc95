package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

// standing is one system's result in the standard run.
type standing struct {
	puts, gets float64 // a second
	lonePut    time.Duration
	memory     int64 // the sum of its servers' peaks
}

// standard measures each system while the other is not running.
func standard(ctx context.Context, b *bench) error {
	b.heading("standard: %s keys, %d-byte values, %d callers on %d connections, rounds: %d of %s",
		number(b.keys), b.valueSize, b.callers, b.connections, b.rounds, b.duration)
	data := newDataset(b.keys, b.valueSize)
	ours, err := b.standardOnTandem(ctx, data)
	if err != nil {
		return err
	}
	b.target("Tandem's memory", mebibytes(ours.memory), "under 600 MiB", ours.memory < 600<<20)
	if b.etcd == "" {
		return nil
	}
	theirs, err := b.standardOnEtcd(ctx, data)
	if err != nil {
		return err
	}
	puts, gets, lonePut := ours.puts/theirs.puts, ours.gets/theirs.gets, ours.lonePut.Seconds()/theirs.lonePut.Seconds()
	b.target("puts, over etcd's", ratio(puts), "at least 3x", puts >= 3)
	b.target("gets, over etcd's", ratio(gets), "at least 15x", gets >= 15)
	b.target("one caller's put, over etcd's", ratio(lonePut), "at most 0.7x", lonePut <= 0.7)
	return nil
}

func (b *bench) standardOnTandem(ctx context.Context, data *dataset) (standing, error) {
	t, err := b.startTandem(ctx, harness.EvenlySpaced(3), data)
	if err != nil {
		return standing{}, err
	}
	defer harness.Kill(t.Servers()...)
	before, err := t.admin.Status(ctx)
	if err != nil {
		return standing{}, err
	}
	result, err := b.measure(ctx, "Tandem", t.kv, data, t.Servers())
	if err != nil {
		return standing{}, err
	}
	after, err := t.admin.Status(ctx)
	if err != nil {
		return standing{}, err
	}
	// Any change means that a healthy slave was evicted.
	b.target("ring changes under full load", fmt.Sprint(after.Epoch-before.Epoch), "none", after.Epoch == before.Epoch)
	return result, nil
}

// standardOnEtcd talks to the leader, which spares etcd a hop.
func (b *bench) standardOnEtcd(ctx context.Context, data *dataset) (standing, error) {
	e, err := b.startEtcd(ctx, data)
	if err != nil {
		return standing{}, err
	}
	kv, err := dialEtcd(b.connections, e.leader)
	if err != nil {
		return standing{}, err
	}
	defer kv.close()
	return b.measure(ctx, "etcd", kv, data, e.servers())
}

func (b *bench) measure(ctx context.Context, name string, kv store, data *dataset, servers []*harness.Process) (standing, error) {
	puts, err := b.throughput(ctx, data.puts(kv))
	if err != nil {
		return standing{}, fmt.Errorf("puts on %s: %w", name, err)
	}
	b.figure(name+": puts/s", rounds(puts, number))

	gets, err := b.throughput(ctx, data.gets(kv))
	if err != nil {
		return standing{}, fmt.Errorf("gets on %s: %w", name, err)
	}
	b.figure(name+": gets/s", rounds(gets, number))

	lonePuts, err := b.latency(ctx, data.puts(kv))
	if err != nil {
		return standing{}, fmt.Errorf("one caller's puts on %s: %w", name, err)
	}
	b.figure(name+": one caller's put, median", rounds(lonePuts, millis))

	result := standing{puts: median(puts), gets: median(gets), lonePut: median(lonePuts)}
	var peaks []string
	for _, server := range servers {
		peak, err := server.PeakMemory()
		if err != nil {
			return standing{}, err
		}
		result.memory += peak
		peaks = append(peaks, server.Name+" "+mebibytes(peak))
	}
	b.figure(name+": peak resident memory", detailed(mebibytes(result.memory), peaks))
	return result, nil
}

// rounds prints the median, and after it every round.
func rounds[T float64 | time.Duration](values []T, format func(T) string) string {
	each := make([]string, len(values))
	for i, value := range values {
		each[i] = format(value)
	}
	return detailed(format(median(values)), each)
}

func detailed(figure string, parts []string) string {
	return fmt.Sprintf("%-10s (%s)", figure, strings.Join(parts, "; "))
}
