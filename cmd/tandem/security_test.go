package main

import (
	"bufio"
	"context"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/secure"
)

func TestATypedSecureDisplacesAConfiguredInsecure(t *testing.T) {
	inFolder(t, "insecure = true")
	for _, command := range []string{"master", "slave", "dev", "recover"} {
		assert.Equal(t, map[string]string{"dir": "d", "secure": "s"}, configured(t, command+" --dir d --config 1.toml --secure s"))
	}
	t.Setenv("TANDEM_INSECURE", "true")
	assert.NotContains(t, configured(t, "dev --secure s"), "insecure")
	assert.Contains(t, configured(t, "dev"), "insecure")
}

func TestWrongSecurityGetsStatusTwo(t *testing.T) {
	inFolder(t, "secure = 's'", "insecure = true")
	require.NoError(t, secure.Init("s", nil))
	require.NoError(t, os.WriteFile("s/tokens", []byte("nonsense"), 0o600))
	for line, complaint := range map[string]string{
		"master --listen :0":                     "on loopback",
		"slave --listen :0":                      "on loopback",
		"recover --registration :0":              "on loopback",
		"master --secure s --insecure":           "contradict",
		"master --config 1.toml --insecure":      "(see 1.toml:1: secure)",
		"master --config 1.toml --config 2.toml": "contradict",
		"slave --secure s":                       "tokens: line 1",
		"dev --secure missing":                   "cannot read",
	} {
		status, _, stderr := tandem(t, strings.Fields(line+" --dir d")...)
		assert.Equal(t, exitUsage, status, line)
		assert.Contains(t, stderr, complaint, line)
	}
}

func TestAServerWithoutSecurityOutlivesSIGHUP(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	log, stderr := io.Pipe()
	args, status := []string{"slave", "--dir", t.TempDir()}, make(chan int, 1)
	go func() {
		defer stderr.Close()
		status <- run(ctx, args, io.Discard, stderr)
	}()
	var ignored bool
	for lines := bufio.NewScanner(log); lines.Scan(); {
		switch {
		case strings.Contains(lines.Text(), "slave listening"):
			require.NoError(t, syscall.Kill(os.Getpid(), syscall.SIGHUP))
		case strings.Contains(lines.Text(), "ignoring SIGHUP"):
			ignored = true
			stop()
		}
	}
	assert.True(t, ignored)
	assert.Zero(t, <-status)
}
