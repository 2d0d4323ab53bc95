package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

// withRedis runs a Redis that syncs each write before it answers, and a replica. That one
// follows asynchronously, so a reply stands for one copy on disk where Tandem's stands for two.
func (b *bench) withRedis(ctx context.Context, data *dataset, use func(system) error) error {
	primary, addr, err := b.startRedis(ctx, "redis")
	if err != nil {
		return err
	}
	host, port, _ := net.SplitHostPort(addr)
	replica, _, err := b.startRedis(ctx, "redis-replica", "--replicaof", host, port)
	if err != nil {
		return err
	}
	kv, err := dialRedis(ctx, b.connections, addr)
	if err != nil {
		return err
	}
	defer kv.close()
	if err := harness.Until(ctx, kv.replicated); err != nil {
		return err
	}
	if err := data.fill(ctx, kv, b.callers); err != nil {
		return fmt.Errorf("loading Redis: %w", err)
	}
	if err := use(system{name: redisName, kv: kv, servers: []*harness.Process{primary, replica}}); err != nil {
		return err
	}
	// Without its replica, it would have had less to do.
	return kv.replicated(ctx)
}

func (b *bench) startRedis(ctx context.Context, name string, flags ...string) (_ *harness.Process, addr string, err error) {
	if addr, err = b.sandbox.ReserveAddr(ctx); err != nil {
		return nil, "", err
	}
	dir := b.sandbox.Path(name)
	if err := os.Mkdir(dir, 0o750); err != nil {
		return nil, "", err
	}
	host, port, _ := net.SplitHostPort(addr)
	p := b.sandbox.NewProcess(name, b.redis, append([]string{
		"--bind", host, "--port", port, "--dir", dir, "--repl-diskless-sync-delay", "0",
		"--appendonly", "yes", "--appendfsync", "always", "--save", "",
	}, flags...)...)
	if err := p.Start(); err != nil {
		return nil, "", err
	}
	_, err = p.WaitForLine(ctx, "Ready to accept connections")
	return p, addr, err
}

func (r *redisClient) replicated(context.Context) error {
	info, err := r.do([]byte("INFO"), []byte("replication"))
	if err == nil && !bytes.Contains(info, []byte("state=online")) {
		return errors.New("the replica of Redis is not online")
	}
	return err
}
