package main

import (
	"context"
	"fmt"
	"strconv"
	"sync/atomic"
)

const leastIncrements = 20_000 // a second

// standing is one system's medians in the standard run.
type standing struct {
	puts, gets       float64 // a second
	putTail, lonePut float64 // in seconds
	memory           float64 // the sum of its servers' peaks, in bytes
	uncachedGets     float64 // Tandem's alone
}

// standard gives each system the same puts and gets.
func standard(ctx context.Context, b *bench) error {
	b.heading("standard: %s", b.standardLoad())
	data := newDataset(b.keys, b.valueSize)
	standings := map[string]standing{}
	err := b.onEach(ctx, data, func(s system) (err error) {
		if s.tandem != nil {
			standings[s.name], err = b.measureTandem(ctx, s, data)
		} else {
			standings[s.name], err = b.measure(ctx, s, data)
		}
		return err
	})
	if err != nil {
		return err
	}
	ours := standings[tandemName]
	if etcd, measured := standings[etcdName]; measured {
		b.atLeast("puts, over etcd's", ours.puts/etcd.puts, 5)
		b.atMost("puts' 99th percentile, over etcd's", ours.putTail/etcd.putTail, 0.4)
		b.figure("gets, over etcd's", ratio(ours.gets/etcd.gets))
		b.atLeast("gets without a cache, over etcd's", ours.uncachedGets/etcd.gets, 8)
		b.atMost("one caller's put, over etcd's", ours.lonePut/etcd.lonePut, 0.5)
		b.target("memory, over etcd's", ratio(ours.memory/etcd.memory), "under 1x", ours.memory < etcd.memory)
	}
	if redis, measured := standings[redisName]; measured {
		b.figure("puts, over Redis's", ratio(ours.puts/redis.puts))
		b.figure("puts' 99th percentile, over Redis's", ratio(ours.putTail/redis.putTail))
		b.atLeast("gets, over Redis's", ours.gets/redis.gets, 0.6)
		b.figure("one caller's put, over Redis's", ratio(ours.lonePut/redis.lonePut))
		b.figure("memory, over Redis's", ratio(ours.memory/redis.memory))
	}
	return nil
}

func (b *bench) measure(ctx context.Context, s system, data *dataset) (standing, error) {
	cost := startCosting(s)
	puts, tails, err := b.throughputAndTail(ctx, data.puts(s.kv))
	if err != nil {
		return standing{}, fmt.Errorf("puts: %w", err)
	}
	b.figure(s.name+": puts/s", rounds(puts, number))
	b.figure(s.name+": puts, 99th percentile", rounds(tails, millis))
	b.figure(s.name+": processor time of a put", cost.per(puts, b.duration))

	cost = startCosting(s)
	gets, err := b.throughput(ctx, data.gets(s.kv))
	if err != nil {
		return standing{}, fmt.Errorf("gets: %w", err)
	}
	b.figure(s.name+": gets/s", rounds(gets, number))
	b.figure(s.name+": processor time of a get", cost.per(gets, b.duration))

	lonePuts, err := b.latency(ctx, data.puts(s.kv))
	if err != nil {
		return standing{}, fmt.Errorf("one caller's puts: %w", err)
	}
	b.figure(s.name+": one caller's put, median", rounds(lonePuts, millis))

	if err := data.spotCheck(ctx, s.kv, b.callers); err != nil {
		return standing{}, err
	}

	var memory int64
	var peaks []string
	for _, server := range s.servers {
		peak, err := server.PeakMemory()
		if err != nil {
			return standing{}, err
		}
		memory += peak
		peaks = append(peaks, server.Name+" "+mebibytes(peak))
	}
	b.figure(s.name+": peak resident memory", detailed(mebibytes(memory), peaks))
	return standing{
		puts: median(puts), gets: median(gets), putTail: median(tails).Seconds(), lonePut: median(lonePuts).Seconds(),
		memory: float64(memory),
	}, nil
}

// measureTandem goes on to a minute of puts, and to the figures that need other flags. The slaves stay
// as the puts have left them, so that gets without a cache find the records checkpointed or not, as in use.
func (b *bench) measureTandem(ctx context.Context, s system, data *dataset) (result standing, _ error) {
	t := s.tandem
	var sustained float64
	changes, err := t.ringChanges(ctx, func() (err error) {
		if result, err = b.measure(ctx, s, data); err != nil {
			return err
		}
		sustained, err = b.sustain(ctx, s, data)
		return err
	})
	if err != nil {
		return result, err
	}
	b.figure("sustained puts, over the rounds'", ratio(sustained/result.puts))
	b.target("ring changes under full load", fmt.Sprint(changes), "none", changes == 0)

	increments, err := b.hotKey(ctx, t)
	if err != nil {
		return result, fmt.Errorf("increments: %w", err)
	}
	b.figure("Tandem: increments of one key/s", rounds(increments, number))
	b.target("increments of one key", number(median(increments))+"/s", "at least "+number(leastIncrements)+"/s", median(increments) >= leastIncrements)
	b.figure("increments, over puts", ratio(median(increments)/result.puts))

	if err := t.restartMaster(ctx, "--cache-size", "0"); err != nil {
		return result, err
	}
	gets, err := b.throughput(ctx, data.gets(t.kv))
	if err != nil {
		return result, fmt.Errorf("gets without a cache: %w", err)
	}
	b.figure("Tandem: gets/s, --cache-size 0", rounds(gets, number))
	result.uncachedGets = median(gets)
	return result, nil
}

// hotKey has every caller increment one key at the Redis door, and checks that each increment counted once.
func (b *bench) hotKey(ctx context.Context, t *tandem) ([]float64, error) {
	const key = "counter"
	addr, err := t.ReserveAddr(ctx)
	if err != nil {
		return nil, err
	}
	if err := t.restartMaster(ctx, "--redis", addr); err != nil {
		return nil, err
	}
	door, err := dialRedis(ctx, b.connections, addr)
	if err != nil {
		return nil, err
	}
	defer door.close()
	var sent atomic.Int64
	rates, err := b.throughput(ctx, func(context.Context) error {
		sent.Add(1)
		_, err := door.do([]byte("INCR"), []byte(key))
		return err
	})
	if err != nil {
		return nil, err
	}
	count, err := door.Get(ctx, key)
	if err == nil && string(count) != strconv.FormatInt(sent.Load(), 10) {
		return nil, fmt.Errorf("the count is %s after %d increments", count, sent.Load())
	}
	return rates, err
}
