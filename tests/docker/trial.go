package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/audit"
	"github.com/tandemkv/tandem/tests/internal/history"
)

const (
	callers = 8
	// proof is how many puts must be acknowledged under each fault, and after it.
	proof = 50
)

var workload = history.Workload{Keys: 500, HotKeys: 4, MaxValue: 64 << 10, Pause: 10 * time.Millisecond}

// trial is what is done to a running project. One goroutine controls it.
type trial struct {
	*project
	history *history.History
	options []client.Option
	admin   *client.KVClient
	status  kvmessage.Status // the latest
	ids     []kvmessage.SlaveID
}

// fault is something that is done to a service, and its undoing.
type fault struct {
	name       string
	begin, end func(ctx context.Context, service string) error
}

func (t *trial) run(ctx context.Context) (err error) {
	if t.options, err = t.credentials(); err != nil {
		return err
	}
	t.options = append(t.options, client.WithDialer(t.dial), client.WithTimeout(5*time.Second))
	var addrs []string
	for _, master := range masters {
		addrs = append(addrs, addrOf(master))
	}
	if t.admin, err = client.New(addrs, t.options...); err != nil {
		return err
	}
	defer t.admin.Close()
	if err := t.awaitWhole(ctx); err != nil {
		return err
	}
	if err := errors.Join(t.disturbUnderLoad(ctx, addrs), t.history.Progress()); err != nil {
		return errors.Join(err, t.history.Check())
	}
	note("audit requests %v", t.history.Outcomes())
	return audit.Cluster{Masters: addrs, Slaves: func() []kvmessage.SlaveID { return t.ids }, Options: t.options}.Run(ctx, t.history)
}

func (t *trial) disturbUnderLoad(ctx context.Context, addrs []string) error {
	// Some callers follow the leader, and some stay with one master whatever becomes of it.
	var stores []*client.KVClient
	for _, list := range slices.AppendSeq([][]string{addrs}, slices.Chunk(addrs, 1)) {
		store, err := client.New(list, t.options...)
		if err != nil {
			return err
		}
		defer store.Close()
		stores = append(stores, store)
	}
	load := history.Load{Workload: workload, Callers: callers, Medley: history.Medley{Pause: 20 * time.Millisecond, Clock: history.OwnClock}}
	return load.During(ctx, t.history, stores, rand.New(rand.NewPCG(rand.Uint64(), 0)), func() error { return t.disturb(ctx) })
}

func (t *trial) disturb(ctx context.Context) error {
	cut, kill := fault{"cut off", t.cut, t.reconnect}, fault{"kill", t.kill, t.start}
	for _, f := range []fault{cut, kill} {
		for _, victims := range []func() []string{
			func() []string { return []string{anyOf(slaves)} },
			func() []string { return []string{t.leader()} },
			func() []string { return []string{t.leader(), anyOf(slaves)} },
		} {
			if err := t.episode(ctx, f, victims()...); err != nil {
				return err
			}
		}
	}
	for _, service := range slices.Concat(slaves, masters) {
		if err := t.episode(ctx, fault{"restart", t.stop, t.start}, service); err != nil {
			return err
		}
	}
	for _, service := range services {
		if err := t.neverCrashed(ctx, service); err != nil {
			return err
		}
	}
	return nil
}

func anyOf(services []string) string { return services[rand.IntN(len(services))] }

func (t *trial) leader() string {
	name, _, _ := strings.Cut(t.status.Leader, ":")
	return name
}

// episode holds a fault until the cluster works without its victims, and then until it is whole.
func (t *trial) episode(ctx context.Context, f fault, victims ...string) error {
	note("%s %s, while %s leads", f.name, strings.Join(victims, " and "), t.leader())
	order, err := t.highestAddressFirst(ctx, victims)
	if err != nil {
		return err
	}
	for _, victim := range victims {
		if err := errors.Join(t.neverCrashed(ctx, victim), f.begin(ctx, victim)); err != nil {
			return err
		}
	}
	if err := errors.Join(t.awaitLoss(ctx, victims), t.awaitPuts(ctx)); err != nil {
		return err
	}
	for _, victim := range order {
		if err := f.end(ctx, victim); err != nil {
			return err
		}
	}
	return errors.Join(t.awaitWhole(ctx), t.awaitPuts(ctx))
}

// highestAddressFirst returns the order in which containers come back with each other's addresses.
func (t *trial) highestAddressFirst(ctx context.Context, services []string) ([]string, error) {
	addrs := map[string]netip.Addr{}
	for _, service := range services {
		text, err := t.inspect(ctx, service, "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}")
		if err != nil {
			return nil, err
		}
		if addrs[service], err = netip.ParseAddr(text); err != nil {
			return nil, fmt.Errorf("%s has no address: %w", service, err)
		}
	}
	return slices.SortedFunc(maps.Keys(addrs), func(a, b string) int { return addrs[b].Compare(addrs[a]) }), nil
}

func (t *trial) await(ctx context.Context, condition func() error) error {
	return audit.Until(ctx, func() error {
		status, err := t.admin.Status(context.WithoutCancel(ctx)) // the last complaint is not to be the deadline
		if err != nil {
			return err
		}
		t.status = status
		return condition()
	})
}

// awaitLoss shows that a fault has taken effect.
func (t *trial) awaitLoss(ctx context.Context, victims []string) error {
	return t.await(ctx, func() error {
		for _, victim := range victims {
			ready := func(s kvmessage.SlaveStatus) bool { return s.Addr == addrOf(victim) && s.State == kvmessage.SlaveReady }
			if t.leader() == victim || slices.ContainsFunc(t.status.Slaves, ready) {
				return fmt.Errorf("the cluster still counts on %s: %+v", victim, t.status)
			}
		}
		return nil
	})
}

func (t *trial) awaitWhole(ctx context.Context) error {
	return t.await(ctx, func() error {
		if len(t.status.Slaves) != len(slaves) || len(t.status.Masters) != len(masters) {
			return fmt.Errorf("servers are missing: %+v", t.status)
		}
		if t.ids == nil {
			for _, s := range t.status.Slaves {
				t.ids = append(t.ids, s.ID)
			}
		}
		return errors.Join(audit.Healthy(t.status, t.ids), audit.AllMasters(t.status))
	})
}

func (t *trial) awaitPuts(ctx context.Context) error {
	// This read, however it ends, marks the present in the history.
	now := t.history.Client(t.admin).Get(ctx, history.Key(0)).Return
	return audit.Until(ctx, func() error {
		done := 0
		for _, r := range t.history.Requests() {
			if r.Call > now && r.Kind == history.Put && r.Outcome == history.Done {
				done++
			}
		}
		if done < proof {
			return fmt.Errorf("only %d puts have been acknowledged", done)
		}
		return nil
	})
}

// keepEvidence writes the history and the servers' logs where they outlast the project.
func (t *trial) keepEvidence(ctx context.Context, failure error) error {
	dir, err := os.MkdirTemp("", "tandem-docker-")
	if err != nil {
		return err
	}
	note("the evidence is in %s", dir)
	ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	logs, err := t.output(ctx, t.compose("logs", "--no-color")...)
	return errors.Join(err, os.WriteFile(filepath.Join(dir, "servers.log"), []byte(logs), 0o600), t.history.Keep(dir, failure))
}
