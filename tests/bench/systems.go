package main

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

const tandemName, etcdName, redisName = "Tandem", "etcd", "Redis"

// system is Tandem or one of its peers, running and holding a dataset.
type system struct {
	name    string
	kv      store
	servers []*harness.Process
	tandem  *tandem // nil for a peer
}

// onEach measures Tandem and then each peer that was not left out, while the others are not running.
func (b *bench) onEach(ctx context.Context, data *dataset, measure func(system) error) error {
	for _, each := range []struct {
		name   string
		wanted bool
		with   func(*bench, context.Context, *dataset, func(system) error) error
	}{
		{tandemName, true, (*bench).withTandem},
		{etcdName, b.etcd != "", (*bench).withEtcd},
		{redisName, b.redis != "", (*bench).withRedis},
	} {
		if !each.wanted {
			continue
		}
		if err := b.afresh(func(b *bench) error { return each.with(b, ctx, data, measure) }); err != nil {
			return fmt.Errorf("on %s: %w", each.name, err)
		}
	}
	return nil
}

func (b *bench) withTandem(ctx context.Context, data *dataset, use func(system) error) error {
	t, err := b.loadTandem(ctx, b.cluster(3), data)
	if err != nil {
		return err
	}
	return use(system{name: tandemName, kv: t.kv, servers: t.Servers(), tandem: t})
}

// withEtcd talks to the leader, which spares etcd a hop.
func (b *bench) withEtcd(ctx context.Context, data *dataset, use func(system) error) error {
	e, err := b.startEtcd(ctx, data)
	if err != nil {
		return err
	}
	kv, err := dialEtcd(b.connections, e.leader)
	if err != nil {
		return err
	}
	defer kv.close()
	return use(system{name: etcdName, kv: kv, servers: e.servers()})
}

// overPeers prints Tandem's rate over that of each peer that has one.
func (r *report) overPeers(what string, rates map[string]float64) {
	for _, peer := range []string{etcdName, redisName} {
		if rate, measured := rates[peer]; measured {
			r.figure(what+", over "+peer+"'s", ratio(rates[tandemName]/rate))
		}
	}
}

func findProgram(ctx context.Context, name string) (path, version string, err error) {
	if path, err = exec.LookPath(name); err != nil {
		return "", "", err
	}
	if path, err = filepath.Abs(path); err != nil {
		return "", "", err
	}
	out, err := exec.CommandContext(ctx, path, "--version").Output()
	if err != nil {
		return "", "", fmt.Errorf("%s --version: %w", path, err)
	}
	version, _, _ = strings.Cut(string(out), "\n")
	return path, version, nil
}
