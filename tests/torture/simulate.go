package main

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	simPackage = "github.com/tandemkv/tandem/tests/sim"
	batch      = 10 // seeds for each process
	reportGap  = 100
)

// simulate runs the simulation's test binary, since only a test can have a virtual clock.
func simulate(ctx context.Context, o options) error {
	binary := filepath.Join(o.dir, "sim.test")
	if out, err := exec.CommandContext(ctx, "go", "test", "-c", "-o", binary, simPackage).CombinedOutput(); err != nil {
		return fmt.Errorf("cannot build the simulation: %w\n%s", err, out)
	}
	fmt.Printf("simulation: seeds from %d\n", o.seed)

	began := time.Now()
	var taken, passed atomic.Int64
	// take returns the next batch, which is empty at the end.
	take := func() (first uint64, count int) {
		offset := int(taken.Add(batch)) - batch
		switch {
		case o.seeds > 0:
			count = min(batch, o.seeds-offset)
		case time.Since(began) < o.sim:
			count = batch
		}
		return o.seed + uint64(offset), count
	}
	workers, ctx := errgroup.WithContext(ctx)
	for range o.parallel {
		workers.Go(func() error {
			for first, count := take(); count > 0; first, count = take() {
				out, err := exec.CommandContext(ctx, binary, "-test.run=^TestSeeds$", "-test.v", "-test.failfast", "-test.cpu=1",
					fmt.Sprint("-seed=", first), fmt.Sprint("-seeds=", count), "-evidence="+o.dir).CombinedOutput()
				if err != nil {
					return fmt.Errorf("a seed from %d to %d failed (%w):\n%s", first, first+uint64(count)-1, err, out)
				}
				if n := passed.Add(int64(count)); n%reportGap == 0 {
					fmt.Printf("simulation: %d seeds so far\n", n)
				}
			}
			return nil
		})
	}
	if err := workers.Wait(); err != nil {
		return err
	}
	fmt.Printf("simulation: %d seeds in %v, no violation\n", passed.Load(), time.Since(began).Round(time.Second))
	return nil
}
