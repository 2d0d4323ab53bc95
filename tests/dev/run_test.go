// Package dev tests `tandem dev` with the real binaries.
package dev

import (
	"context"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/harness"
	"github.com/tandemkv/tandem/tests/internal/harness/harnesstest"
)

func TestMain(m *testing.M) { harnesstest.Main(m) }

// anyPorts keeps a test's master off the default ports.
var anyPorts = []string{"--listen", "127.0.0.1:0", "--registration", "127.0.0.1:0", "--http", "127.0.0.1:0", "--redis", "127.0.0.1:0"}

// run is a `tandem dev`, with what it printed when it became ready.
type run struct {
	*harness.Process
	sandbox *harness.Sandbox
	servers map[string]server
	try     []string // the first command that it suggests
}

type server struct {
	addr   string
	pid    int
	detail string // the master's registration address, or a slave's ID
}

var (
	serverLine = regexp.MustCompile(`(?m)^  (\w+) +(\S+) +pid (\d+) +\w+ (\S+)$`)
	tryLine    = regexp.MustCompile(`(?m)^  (.*kvclient.* put .*)$`)
)

func start(t *testing.T, sandbox *harness.Sandbox, flags ...string) *run {
	t.Helper()
	if !slices.Contains(flags, "--join") {
		flags = slices.Concat(anyPorts, flags)
	}
	name := fmt.Sprintf("dev%d", len(sandbox.Processes()))
	r := &run{Process: sandbox.NewProcess(name, sandbox.Tandem, append([]string{"dev"}, flags...)...), sandbox: sandbox}
	r.start(t)
	return r
}

func (r *run) start(t *testing.T) {
	t.Helper()
	require.NoError(t, r.Start())
	_, err := r.WaitForLine(t.Context(), "Ctrl-C stops")
	require.NoError(t, err)
	r.servers = map[string]server{}
	for _, match := range serverLine.FindAllStringSubmatch(r.Output(), -1) {
		pid, err := strconv.Atoi(match[3])
		require.NoError(t, err)
		r.servers[match[1]] = server{addr: match[2], pid: pid, detail: match[4]}
	}
	r.try = strings.Fields(tryLine.FindString(r.Output()))
	// The sandbox's directory can be removed only once nothing writes in it.
	t.Cleanup(func() {
		if r.Running() {
			require.NoError(t, r.Stop(context.Background()))
		}
	})
}

func (r *run) client(t *testing.T) *client.KVClient {
	t.Helper()
	kv, err := r.sandbox.NewClient(r.servers["master"].addr)
	require.NoError(t, err)
	return kv
}

func (s server) id(t *testing.T) kvmessage.SlaveID {
	t.Helper()
	id, err := kvmessage.ParseSlaveID(s.detail)
	require.NoError(t, err)
	return id
}

// gone allows for an orphan that nobody reaps, as in a container without an init.
func (s server) gone() bool {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.pid))
	return syscall.Kill(s.pid, 0) != nil || strings.Contains(string(status), "State:\tZ")
}

func awaitGone(t *testing.T, s server) {
	t.Helper()
	require.NoError(t, harness.Until(t.Context(), func(context.Context) error {
		if !s.gone() {
			return fmt.Errorf("process %d is still there", s.pid)
		}
		return nil
	}))
}

func awaitHealthy(t *testing.T, kv *client.KVClient, slaves int) {
	t.Helper()
	require.NoError(t, harness.Until(t.Context(), func(ctx context.Context) error {
		status, err := kv.Status(ctx)
		ready := slices.DeleteFunc(status.Slaves, func(s kvmessage.SlaveStatus) bool { return s.State != kvmessage.SlaveReady })
		if err == nil && (status.Health != kvmessage.HealthOK || len(ready) != slaves) {
			err = fmt.Errorf("health is %s, with %d slaves ready", status.Health, len(ready))
		}
		return err
	}))
}
