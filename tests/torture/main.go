// Torture runs Tandem under faults for as long as it is told to: simulated clusters
// from fresh seeds, and then real processes on loopback. It stops at the first
// violation, and says where the evidence is.
//
//	go run ./tests/torture -sim 10m -real 15m
//	go run ./tests/torture -seeds 2000 -real 0
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"time"
)

type options struct {
	seed     uint64
	seeds    int
	sim      time.Duration
	parallel int
	real     time.Duration
	round    time.Duration
	dir      string
}

func main() {
	var o options
	flag.Uint64Var(&o.seed, "seed", 0, "the first seed (default: a fresh one)")
	flag.IntVar(&o.seeds, "seeds", 0, "simulate this many seeds, however long that takes")
	flag.DurationVar(&o.sim, "sim", time.Minute, "how long to simulate, unless -seeds is given")
	flag.IntVar(&o.parallel, "parallel", runtime.GOMAXPROCS(0), "how many simulations run at once")
	flag.DurationVar(&o.real, "real", time.Minute, "how long to run real processes under faults")
	flag.DurationVar(&o.round, "round", 30*time.Second, "how much of that time each real cluster gets")
	flag.Parse()
	if flag.NArg() > 0 || o.parallel < 1 || o.round <= 0 {
		flag.Usage()
		os.Exit(2)
	}
	if o.seed == 0 {
		o.seed = rand.Uint64N(1e12)
	}
	if err := run(o); err != nil {
		fmt.Fprintln(os.Stderr, "torture:", err)
		os.Exit(1)
	}
}

func run(o options) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if o.dir, err = os.MkdirTemp("", "tandem-torture-"); err != nil {
		return err
	}
	if o.seeds > 0 || o.sim > 0 {
		err = simulate(ctx, o)
	}
	if err == nil && o.real > 0 {
		err = runRounds(ctx, o)
	}
	switch {
	case ctx.Err() != nil:
		err = errors.New("interrupted")
	case err != nil:
		return fmt.Errorf("%w\nthe evidence is in %s", err, o.dir)
	}
	return errors.Join(err, os.RemoveAll(o.dir))
}
