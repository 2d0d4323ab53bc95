package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// tier says which choices of -scenarios include a scenario, beside its name.
type tier int

const (
	byDefault tier = iota
	inAll
	byNameOnly
)

type scenario struct {
	name  string
	tier  tier
	run   func(context.Context, *bench) error
	about string
}

var scenarios = []scenario{
	{"standard", byDefault, standard, "puts, gets, their times and memory, beside etcd and Redis"},
	{"ycsb", byDefault, ycsb, "YCSB's mixes A, B, C and F, beside etcd and Redis"},
	{"sustained", inAll, sustained, "puts for 12 times -duration on end, beside etcd and Redis"},
	{"wide", inAll, wide, "throughput with many slaves, and with many connections"},
	{"redis", inAll, redisDoor, "the Redis door beside the KVMessage door"},
	{"tls", inAll, tlsCost, "what TLS costs"},
	{"transfers", inAll, transfers, "transactions between two accounts, beside etcd"},
	{"scan", inAll, scan, "scan, first, last and count"},
	{"watch", inAll, watch, "what watchers and a console cost the writers, in rounds of 4 times -duration"},
	{"failover", inAll, failover, "the pause when a slave is killed, beside etcd"},
	{"takeover", inAll, takeover, "the pause when the leading master is killed, beside etcd"},
	{"standbys", inAll, standbys, "what two standby masters cost"},
	{"catch-up", inAll, catchUp, "how much a returning slave fetches"},
	{"repair", inAll, repair, "throughput while lost copies are made again"},
	{"rebalance", inAll, rebalance, "how even a ring becomes"},
	{"data", inAll, dataInAndOut, "import, export, backup and restore"},
	{"scale", byNameOnly, scale, "puts, heap, restart and disk use of a cluster that grows through -sizes"},
	{"overwrites", byNameOnly, overwrites, "whether disk use grows under overwrites, for -soak"},
	{"elections", byNameOnly, elections, "whether load alone deposes a leader, for -soak"},
}

type settings struct {
	scenarios        []scenario
	dir, etcd, redis string

	keys, ringKeys, valueSize        int
	callers, connections, rounds     int
	wideSlaves, wideConnections      int
	sizes                            []int
	checkpoints                      int
	duration, failAfter, soak, limit time.Duration
}

func (s settings) standardLoad() string {
	return fmt.Sprintf("%s keys, %d-byte values, %s callers on %s connections, rounds: %d of %s",
		number(s.keys), s.valueSize, number(s.callers), number(s.connections), s.rounds, s.duration)
}

func parseFlags(flags *flag.FlagSet, args []string) (s settings, err error) {
	flags.Usage = func() { usage(flags) }
	chosen := flags.String("scenarios", "default", "what to run: `names` of scenarios, default or all, with commas between")
	// /tmp is often in memory, where a sync costs nothing.
	flags.StringVar(&s.dir, "dir", "/var/tmp", "a directory on the disk to measure")
	flags.StringVar(&s.etcd, "etcd", "etcd", "the etcd binary; empty to leave etcd out")
	flags.StringVar(&s.redis, "redis", "redis-server", "the Redis binary; empty to leave Redis out")
	flags.IntVar(&s.keys, "keys", 100_000, "keys, unless -ring-keys or -sizes applies")
	flags.IntVar(&s.ringKeys, "ring-keys", 1_000_000, "keys in scan, failover, catch-up, repair, rebalance, data and overwrites")
	sizes := flags.String("sizes", "1000000,10000000", "the rising `counts` of keys in scale")
	flags.IntVar(&s.checkpoints, "checkpoints", 5, "the fewest checkpoints over which scale measures puts; 0 not to wait for any")
	flags.IntVar(&s.valueSize, "value-size", 256, "bytes in a value")
	flags.IntVar(&s.callers, "callers", 256, "concurrent callers")
	flags.IntVar(&s.connections, "connections", 4, "connections that the callers share")
	flags.IntVar(&s.wideSlaves, "wide-slaves", 32, "slaves in the first part of wide")
	flags.IntVar(&s.wideConnections, "wide-connections", 2000, "connections, and callers, in the second part of wide")
	flags.IntVar(&s.rounds, "rounds", 3, "rounds, of which the median counts")
	flags.DurationVar(&s.duration, "duration", 5*time.Second, "the length of a round")
	flags.DurationVar(&s.failAfter, "fail-after", time.Second, "the master's --fail-after")
	flags.DurationVar(&s.soak, "soak", 10*time.Minute, "how long overwrites and elections keep up their load; raise -limit with it")
	flags.DurationVar(&s.limit, "limit", 30*time.Minute, "when to give a scenario up")
	if err := flags.Parse(args); err != nil {
		return s, err
	}
	switch {
	case flags.NArg() > 0:
		return s, fmt.Errorf("unexpected %q: choose scenarios with -scenarios", flags.Arg(0))
	case min(s.keys, s.ringKeys, s.valueSize, s.callers, s.connections, s.wideConnections, s.rounds) < 1,
		min(s.duration, s.failAfter, s.soak, s.limit) <= 0:
		return s, errors.New("every count and time must be above zero")
	case s.checkpoints < 0:
		return s, errors.New("-checkpoints must be 0 or more")
	case s.wideSlaves < 2:
		return s, errors.New("-wide-slaves must be at least 2, one for each replica")
	}
	if s.sizes, err = parseSizes(*sizes); err != nil {
		return s, err
	}
	s.scenarios, err = choose(*chosen)
	return s, err
}

func parseSizes(list string) (sizes []int, _ error) {
	last := 0
	for text := range strings.SplitSeq(list, ",") {
		size, err := strconv.Atoi(text)
		if err != nil || size <= last {
			return nil, fmt.Errorf("-sizes %q: give rising counts of keys, such as 1000,10000", list)
		}
		sizes, last = append(sizes, size), size
	}
	return sizes, nil
}

func choose(list string) (chosen []scenario, _ error) {
	for name := range strings.SplitSeq(list, ",") {
		matches := slices.DeleteFunc(slices.Clone(scenarios), func(s scenario) bool {
			wanted := name == s.name || name == "default" && s.tier == byDefault || name == "all" && s.tier <= inAll
			return !wanted
		})
		if len(matches) == 0 {
			return nil, fmt.Errorf("no scenario %q: -h lists them", name)
		}
		chosen = append(chosen, matches...)
	}
	return chosen, nil
}

func usage(flags *flag.FlagSet) {
	out := flags.Output()
	for t, title := range []string{byDefault: "Run by default:", inAll: "Also run by -scenarios all:", byNameOnly: "Run only by name:"} {
		fmt.Fprintln(out, title)
		for _, s := range scenarios {
			if s.tier == tier(t) {
				fmt.Fprintf(out, "  %-11s %s\n", s.name, s.about)
			}
		}
	}
	fmt.Fprintln(out, "Flags:")
	flags.PrintDefaults()
}
