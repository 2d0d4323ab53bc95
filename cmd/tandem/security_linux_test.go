package main

import (
	"os"
	"os/signal"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSIGHUPReloadsUntilTheTerminalOfAnyOutputHasClosed(t *testing.T) {
	terminal, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	require.NoError(t, err)
	redirected, err := os.Create(t.TempDir() + "/log")
	require.NoError(t, err)
	defer redirected.Close()
	defer func(stderr *os.File) { os.Stderr = stderr }(os.Stderr)
	os.Stderr = redirected
	effects := make(chan os.Signal, 1)
	signal.Notify(effects, syscall.SIGTERM)
	defer signal.Stop(effects)
	defer onSIGHUP(func() { effects <- syscall.SIGHUP }, terminal)()

	require.NoError(t, syscall.Kill(os.Getpid(), syscall.SIGHUP))
	require.Equal(t, syscall.SIGHUP, <-effects)
	require.NoError(t, terminal.Close())
	require.NoError(t, syscall.Kill(os.Getpid(), syscall.SIGHUP))
	require.Equal(t, syscall.SIGTERM, <-effects)
}
