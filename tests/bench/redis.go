package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

// redisDoor puts the standard load on two doors of one cluster. They take turns, so that a
// drift in the machine's speed affects both alike.
func redisDoor(ctx context.Context, b *bench) error {
	b.heading("redis: %s keys, %d-byte values, %d callers on %d connections, rounds: %d of %s",
		number(b.keys), b.valueSize, b.callers, b.connections, b.rounds, b.duration)
	addr, err := b.sandbox.ReserveAddr(ctx)
	if err != nil {
		return err
	}
	data := newDataset(b.keys, b.valueSize)
	flags := []string{"--fail-after", b.failAfter.String(), "--redis", addr}
	t, err := b.loadTandem(ctx, harness.Config{Slaves: harness.EvenlySpaced(3), MasterFlags: flags}, data)
	if err != nil {
		return err
	}
	redis, err := dialRedis(ctx, b.connections, addr)
	if err != nil {
		return err
	}
	defer redis.close()
	if err := b.compareDoors(ctx, "puts", data.puts(t.kv), data.puts(redis)); err != nil {
		return err
	}
	return b.compareDoors(ctx, "gets", data.gets(t.kv), data.gets(redis))
}

func (b *bench) compareDoors(ctx context.Context, what string, kvmessage, redis request) error {
	var rates [2][]float64
	for range b.rounds {
		for door, do := range []request{kvmessage, redis} {
			l := startLoad(ctx, b.callers, do)
			rates[door] = append(rates[door], l.rateDuring(func() { sleep(ctx, b.duration) }))
			if err := cmp.Or(l.stop().first, ctx.Err()); err != nil {
				return fmt.Errorf("%s: %w", what, err)
			}
		}
	}
	b.figure("KVMessage door: "+what+"/s", rounds(rates[0], number))
	b.figure("Redis door: "+what+"/s", rounds(rates[1], number))
	share := median(rates[1]) / median(rates[0])
	b.target("Redis door's "+what+", over KVMessage's", ratio(share), "at least 0.9x", share >= 0.9)
	return nil
}
