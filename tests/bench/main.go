// Bench measures Tandem against its targets, beside a three-member etcd. It starts
// every server itself, on loopback, and needs Linux and an etcd binary (Debian's
// etcd-server).
//
//	make bench
//	make bench BENCH="-scenarios standard"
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
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

type scenario struct {
	name string
	run  func(context.Context, *bench) error
}

var scenarios = []scenario{
	{"standard", standard},
	{"redis", redisDoor},
	{"tls", tlsCost},
	{"transfers", transfers},
	{"scan", scan},
	{"watch", watch},
	{"failover", failover},
	{"takeover", takeover},
	{"standbys", standbys},
	{"catch-up", catchUp},
	{"repair", repair},
	{"rebalance", rebalance},
	{"data", dataInAndOut},
}

// longScenarios run only when they are named.
var longScenarios = []scenario{
	{"elections", elections},
}

type settings struct {
	scenarios []scenario
	dir, etcd string

	keys, ringKeys, valueSize        int
	callers, connections, rounds     int
	duration, failAfter, soak, limit time.Duration
}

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

func parseFlags(flags *flag.FlagSet, args []string) (settings, error) {
	var s settings
	var names []string
	all := slices.Concat(scenarios, longScenarios)
	for _, scenario := range all {
		names = append(names, scenario.name)
	}
	chosen := flags.String("scenarios", strings.Join(names[:len(scenarios)], ","), "what to run; also "+strings.Join(names[len(scenarios):], ","))
	// /tmp is often in memory, where a sync costs nothing.
	flags.StringVar(&s.dir, "dir", "/var/tmp", "a directory on the disk to measure")
	flags.StringVar(&s.etcd, "etcd", "etcd", "the etcd binary; empty to measure Tandem alone")
	flags.IntVar(&s.keys, "keys", 100_000, "keys in standard, tls, redis, watch, takeover, standbys and elections, and accounts in transfers")
	flags.IntVar(&s.ringKeys, "ring-keys", 1_000_000, "keys in the other scenarios")
	flags.IntVar(&s.valueSize, "value-size", 256, "bytes in a value")
	flags.IntVar(&s.callers, "callers", 256, "concurrent callers")
	flags.IntVar(&s.connections, "connections", 4, "connections that the callers share")
	flags.IntVar(&s.rounds, "rounds", 3, "rounds, of which the median counts")
	flags.DurationVar(&s.duration, "duration", 5*time.Second, "the length of a round")
	flags.DurationVar(&s.failAfter, "fail-after", time.Second, "the master's --fail-after")
	flags.DurationVar(&s.soak, "soak", 10*time.Minute, "how long elections keeps up its load; raise -limit with it")
	flags.DurationVar(&s.limit, "limit", 15*time.Minute, "when to give a scenario up")
	if err := flags.Parse(args); err != nil {
		return s, err
	}
	if flags.NArg() > 0 {
		return s, fmt.Errorf("unexpected %q: choose scenarios with -scenarios", flags.Arg(0))
	}
	if min(s.keys, s.ringKeys, s.valueSize, s.callers, s.connections, s.rounds) < 1 || min(s.duration, s.failAfter, s.soak, s.limit) <= 0 {
		return s, errors.New("every count and time must be above zero")
	}
	for name := range strings.SplitSeq(*chosen, ",") {
		i := slices.Index(names, name)
		if i < 0 {
			return s, fmt.Errorf("no scenario %q: choose among %s", name, strings.Join(names, ", "))
		}
		s.scenarios = append(s.scenarios, all[i])
	}
	return s, nil
}

func run(s settings) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	r := &report{out: os.Stdout}
	r.say("%s/%s, %d cores, %s, data in %s", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version(), s.dir)
	if s.etcd != "" {
		path, version, err := findEtcd(ctx, s.etcd)
		if err != nil {
			return err
		}
		s.etcd = path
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
