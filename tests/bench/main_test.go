package main

import (
	"flag"
	"strings"
	"testing"
)

// The sizes are too small to measure anything: this keeps the scenarios that are seldom run
// in working order.
func TestEveryScenarioRunsToItsEnd(t *testing.T) {
	var names []string
	for _, s := range scenarios {
		names = append(names, s.name)
	}
	tiny := strings.Fields(`-etcd= -redis= -keys 500 -ring-keys 2000 -sizes 1000,2000 -checkpoints 0
		-duration 50ms -rounds 1 -soak 1s -limit 2m -callers 8 -wide-slaves 4 -wide-connections 16`)
	s, err := parseFlags(flag.NewFlagSet("bench", flag.ContinueOnError),
		append(tiny, "-dir", t.TempDir(), "-scenarios", strings.Join(names, ",")))
	if err != nil {
		t.Fatal(err)
	}
	if err := run(s); err != nil {
		t.Fatal(err)
	}
}
