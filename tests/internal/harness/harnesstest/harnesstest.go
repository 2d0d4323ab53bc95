// Package harnesstest ties the harness to tests: one build for each test binary,
// a sandbox that ends with its test, and the servers' logs when a test fails.
package harnesstest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

// shownLines is how much of each log a failed test prints.
const shownLines = 40

var binDir string

// binaries is first called inside a test, because the test cache takes no note
// of the files that are looked at before [testing.M.Run].
var binaries = sync.OnceValues(func() (harness.Binaries, error) {
	if binDir == "" {
		return harness.Binaries{}, errors.New("call harnesstest.Main from the package's TestMain")
	}
	return harness.Build(context.Background(), binDir)
})

// Main is the TestMain of a package that uses the harness.
func Main(m *testing.M) {
	var err error
	if binDir, err = os.MkdirTemp("", "tandem-bin-"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	status := m.Run()
	_ = os.RemoveAll(binDir)
	os.Exit(status)
}

// Sandbox returns a sandbox that closes when the test ends. A server that
// crashed or raced fails the test, and a test that fails keeps its files.
func Sandbox(t testing.TB) *harness.Sandbox {
	t.Helper()
	built, err := binaries()
	require.NoError(t, err)
	dir, err := os.MkdirTemp("", "tandem-test-")
	require.NoError(t, err)
	sandbox, err := harness.NewSandbox(built, dir)
	require.NoError(t, err)
	t.Cleanup(func() {
		if err := sandbox.Close(); err != nil {
			t.Error(err)
		}
		if !t.Failed() {
			require.NoError(t, os.RemoveAll(dir))
			return
		}
		for _, p := range sandbox.Processes() {
			lines := strings.SplitAfter(p.Log(), "\n")
			t.Logf("the log of %s ends:\n%s", p.Name, strings.Join(lines[max(0, len(lines)-shownLines):], ""))
		}
		t.Logf("logs and data are kept in %s", dir)
	})
	return sandbox
}

// Cluster returns a healthy cluster in a sandbox of its own.
func Cluster(t testing.TB, config harness.Config) *harness.Cluster {
	t.Helper()
	cluster, err := Sandbox(t).StartCluster(t.Context(), config)
	require.NoError(t, err)
	return cluster
}
