// Bench measures Tandem against its targets, beside a three-member etcd and a Redis that
// syncs every write. It starts every server itself, on loopback, and needs Linux and
// Debian's etcd-server and redis-server.
//
//	make bench
//	make bench BENCH=-h
//	make bench BENCH="-scenarios sustained,scale"
//	make bench BENCH="-scenarios elections -soak 10m"
//	make bench BENCH="-keys 1000 -ring-keys 5000 -duration 500ms -rounds 1"
//
// A missed target is a finding and not an error: the exit status is 1 only if a
// scenario could not be run to its end.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"syscall"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

// bench is what a scenario works with.
type bench struct {
	settings
	*report
	sandbox *harness.Sandbox
}

func main() {
	s, err := parseFlags(flag.CommandLine, os.Args[1:])
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}
	if err := run(s); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(s settings) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	r := &report{out: os.Stdout}
	r.say("%s/%s, %d cores, %s, data in %s", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version(), s.dir)
	for _, peer := range []struct {
		flag    string
		program *string
	}{{"etcd", &s.etcd}, {"redis", &s.redis}} {
		if *peer.program == "" {
			continue
		}
		path, version, err := findProgram(ctx, *peer.program)
		if err != nil {
			return fmt.Errorf("%w: install it (apt-get install %s-server), or pass -%[2]s= to leave it out", err, peer.flag)
		}
		*peer.program = path
		r.say("%s", version)
	}

	dir, err := os.MkdirTemp(s.dir, "tandem-bench-")
	if err == nil {
		dir, err = filepath.Abs(dir)
	}
	if err != nil {
		return err
	}
	binaries, err := harness.Build(ctx, dir)
	if err != nil {
		return errors.Join(err, os.RemoveAll(dir))
	}

	var failures []error
	for _, scenario := range s.scenarios {
		err := runScenario(ctx, scenario, &bench{settings: s, report: r}, binaries, filepath.Join(dir, scenario.name))
		if ctx.Err() != nil {
			return errors.Join(errors.New("interrupted"), os.RemoveAll(dir))
		}
		if err != nil {
			r.say("  gave up: %v", err)
			failures = append(failures, fmt.Errorf("%s: %w", scenario.name, err))
		}
	}
	r.summarize()
	if len(failures) > 0 {
		return fmt.Errorf("%w\nlogs and data are kept in %s", errors.Join(failures...), dir)
	}
	return os.RemoveAll(dir)
}

// runScenario gives a scenario a sandbox, whose files it keeps only on failure.
func runScenario(ctx context.Context, s scenario, b *bench, binaries harness.Binaries, dir string) (err error) {
	ctx, cancel := context.WithTimeout(ctx, b.limit)
	defer cancel()
	if b.sandbox, err = harness.NewSandbox(binaries, dir); err != nil {
		return err
	}
	if err := errors.Join(s.run(ctx, b), b.sandbox.Close()); err != nil {
		return err
	}
	return os.RemoveAll(dir)
}

// afresh runs part of a scenario with a sandbox and settings of its own, so that nothing of
// it runs during the next.
func (b *bench) afresh(run func(*bench) error) (err error) {
	round := *b
	if round.sandbox, err = harness.NewSandbox(b.sandbox.Binaries, b.sandbox.Path("round")); err != nil {
		return err
	}
	if err := errors.Join(run(&round), round.sandbox.Close()); err != nil {
		return err
	}
	return os.RemoveAll(round.sandbox.Dir)
}
