package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/audit"
	"github.com/tandemkv/tandem/tests/internal/harness"
	"github.com/tandemkv/tandem/tests/internal/history"
)

const (
	callers     = 12
	connections = 3
	failAfter   = time.Second
)

var workload = history.Workload{Keys: 2000, HotKeys: 4, MaxValue: 256 << 10, Pause: 5 * time.Millisecond}

// runRounds divides the time among fresh clusters, which bounds each history.
func runRounds(ctx context.Context, o options) error {
	binaries, err := harness.Build(ctx, filepath.Join(o.dir, "bin"))
	if err != nil {
		return err
	}
	var requests, faults int
	for left, seed := o.real, o.seed; left > 0; left, seed = left-o.round, seed+1 {
		sandbox, err := harness.NewSandbox(binaries, filepath.Join(o.dir, fmt.Sprint("round-", seed)))
		if err != nil {
			return err
		}
		r := &round{random: rand.New(rand.NewPCG(seed, 0)), history: history.New(), began: time.Now()}
		if err := errors.Join(r.run(ctx, sandbox, min(left, o.round)), sandbox.Close()); err != nil {
			return errors.Join(fmt.Errorf("the real processes of seed %d: %w", seed, err), r.keep(sandbox.Dir, err))
		}
		fmt.Printf("real processes: seed %d, %d masters, %d faults, requests %v\n", seed, len(r.Masters()), r.faults, r.history.Outcomes())
		requests, faults = requests+len(r.history.Requests()), faults+r.faults
		if err := os.RemoveAll(sandbox.Dir); err != nil {
			return err
		}
	}
	fmt.Printf("real processes: %d requests and %d faults in %v, no violation\n", requests, faults, o.real)
	return nil
}

// round is the life of one real cluster. One goroutine controls it.
type round struct {
	*harness.Cluster
	random   *rand.Rand
	history  *history.History
	admin    *client.KVClient
	replicas int

	began   time.Time
	journal strings.Builder
	faults  int
}

func pick[T any](r *round, choices ...T) T { return choices[r.random.IntN(len(choices))] }

func (r *round) note(format string, args ...any) {
	fmt.Fprintf(&r.journal, "%10.6f  %s  %s\n", time.Since(r.began).Seconds(), time.Now().Format(time.StampMilli), fmt.Sprintf(format, args...))
}

func (r *round) keep(dir string, failure error) error {
	return errors.Join(r.history.Keep(dir, failure), os.WriteFile(filepath.Join(dir, "faults.txt"), []byte(r.journal.String()), 0o600))
}

func (r *round) run(ctx context.Context, sandbox *harness.Sandbox, length time.Duration) (err error) {
	r.replicas = pick(r, 1, 2, 2, 2, 3)
	config := harness.Config{Proxied: true, Slaves: harness.EvenlySpaced(r.replicas + 1), MasterFlags: []string{
		"--replicas", strconv.Itoa(r.replicas),
		"--placement", pick(r, "successor", "symmetric"),
		"--cache-size", pick(r, "0", "4KiB", "64MiB"),
		"--fail-after", failAfter.String(),
	}}
	config.Masters = pick(r, 1, 1, 3)
	r.note("start %d masters with %v", config.Masters, config.MasterFlags)
	if r.Cluster, err = sandbox.StartCluster(ctx, config); err != nil {
		return err
	}
	if r.admin, err = r.NewClientOfAll(r.Addrs(), client.WithTimeout(client.DefaultTimeout)); err != nil {
		return err
	}
	if err := errors.Join(r.disturbUnderLoad(ctx, length), r.history.Progress()); err != nil {
		return errors.Join(err, r.history.Check())
	}
	// An election that the last fault has set off would rightly fail a write of the audit's.
	if err := r.WaitMasters(ctx); err != nil {
		return errors.Join(err, r.history.Check())
	}
	r.note("audit")
	return audit.Cluster{Masters: r.Addrs(), Slaves: r.runningIDs}.Run(ctx, r.history)
}

// connect returns a client that knows every master and, if there are several, one that
// stays with each. Only those go on asking a leader that has been deposed.
func (r *round) connect() (stores []*client.KVClient, _ error) {
	lists := [][]string{r.Addrs()}
	if len(r.Addrs()) > 1 {
		lists = slices.AppendSeq(lists, slices.Chunk(r.Addrs(), 1))
	}
	for _, addrs := range lists {
		store, err := r.NewClientOfAll(addrs, client.WithConnections(connections), client.WithTimeout(5*time.Second))
		if err != nil {
			return nil, err
		}
		stores = append(stores, store)
	}
	return stores, nil
}

func (r *round) disturbUnderLoad(ctx context.Context, length time.Duration) error {
	stores, err := r.connect()
	if err != nil {
		return err
	}
	load := history.Load{Workload: workload, Callers: callers, Medley: history.Medley{Pause: 10 * time.Millisecond, Clock: history.OwnClock}}
	return load.During(ctx, r.history, stores, r.random, func() error {
		for end := time.Now().Add(length); time.Now().Before(end) && ctx.Err() == nil; {
			if err := r.episode(ctx); err != nil {
				return err
			}
		}
		return nil
	})
}

func (r *round) runningIDs() (ids []kvmessage.SlaveID) {
	for _, s := range r.Slaves {
		if s.Running() {
			ids = append(ids, s.ID)
		}
	}
	return ids
}
