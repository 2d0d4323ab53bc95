package main

import (
	"context"
)

// redisDoor puts the standard load on two doors of one cluster.
func redisDoor(ctx context.Context, b *bench) error {
	b.heading("redis: %s", b.standardLoad())
	addr, err := b.sandbox.ReserveAddr(ctx)
	if err != nil {
		return err
	}
	data := newDataset(b.keys, b.valueSize)
	t, err := b.loadTandem(ctx, b.cluster(3, "--redis", addr), data)
	if err != nil {
		return err
	}
	redis, err := dialRedis(ctx, b.connections, addr)
	if err != nil {
		return err
	}
	defer redis.close()
	for _, kind := range data.putsAndGets() {
		share, err := b.compare(ctx, kind.name, [2]string{"KVMessage door", "Redis door"}, [2]request{kind.on(t.kv), kind.on(redis)})
		if err != nil {
			return err
		}
		b.atLeast("Redis door's "+kind.name+", over KVMessage's", share, 0.9)
	}
	return nil
}
