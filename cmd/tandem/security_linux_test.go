package main

import (
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// openTerminal returns a terminal, and the end that its window would hold.
func openTerminal(t *testing.T) (terminal, window *os.File) {
	window, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	require.NoError(t, err)
	require.NoError(t, unix.IoctlSetPointerInt(int(window.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(int(window.Fd()), unix.TIOCGPTN)
	require.NoError(t, err)
	terminal, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|syscall.O_NOCTTY, 0)
	require.NoError(t, err)
	t.Cleanup(func() { terminal.Close() })
	return terminal, window
}

func TestSIGHUPReloadsUntilTheTerminalOfAnyOutputHasClosed(t *testing.T) {
	terminal, window := openTerminal(t)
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
	require.NoError(t, window.Close())
	require.NoError(t, syscall.Kill(os.Getpid(), syscall.SIGHUP))
	require.Equal(t, syscall.SIGTERM, <-effects)
}
