package host

import (
	"context"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestDirectoryHasOneClaimAtATime(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "missing", "data")
	first, err := Claim(osDisk{}, dir)
	require.NoError(t, err)
	_, err = Claim(osDisk{}, dir)
	require.EqualError(t, err, "directory "+dir+" is in use by another process: stop that one, or choose another --dir")

	require.NoError(t, first.Close())
	second, err := Claim(osDisk{}, dir)
	require.NoError(t, err)
	require.NoError(t, second.Close())
}

func TestUnusableDirectoryGetsCauseAndRemedy(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(file, nil, 0o600))
	_, err := Claim(osDisk{}, file)
	require.EqualError(t, err, "cannot use directory "+file+" (not a directory): make it a writable directory, or choose another --dir")
	_, err = Claim(osDisk{}, "")
	require.ErrorContains(t, err, "name one with --dir")
}

func TestReplaceFileIgnoresWhatAnInterruptedOneLeft(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state")
	require.NoError(t, os.WriteFile(path+".tmp", []byte("a longer leftover"), 0o600))
	require.NoError(t, ReplaceFile(osDisk{}, path, []byte("new")))
	data, err := ReadFile(osDisk{}, path)
	require.NoError(t, err)
	require.Equal(t, "new", string(data))
	require.NoFileExists(t, path+".tmp")
}

// refusing is a network on which listening fails.
type refusing struct {
	Network
	errno syscall.Errno
}

func (n refusing) Listen(string) (net.Listener, error) {
	return nil, &net.OpError{Op: "listen", Net: "tcp", Err: os.NewSyscallError("bind", n.errno)}
}

func TestPortThatCannotBeOpenedGetsCauseAndRemedy(t *testing.T) {
	_, err := Listen(refusing{errno: syscall.EADDRINUSE}, "here:1", "--listen")
	require.EqualError(t, err, "address here:1 is already in use: stop the program that has it, or choose another with --listen")
	_, err = Listen(refusing{errno: syscall.EACCES}, "here:1", "--listen")
	require.EqualError(t, err, "cannot listen on here:1 (permission denied): give --listen a HOST:PORT of this machine")
}

func TestTimeoutTellsItsDeadlineFromACancel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		expired, cancel := WithTimeout(t.Context(), systemClock{}, time.Second)
		defer cancel()
		<-expired.Done()
		require.Equal(t, context.DeadlineExceeded, context.Cause(expired))

		cancelled, cancel := WithTimeout(t.Context(), systemClock{}, time.Second)
		cancel()
		require.Equal(t, context.Canceled, context.Cause(cancelled))
	})
}

func TestSleepEndsAtItsTimeItsWakeOrItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		woken := make(chan struct{})
		close(woken)
		require.True(t, Sleep(ctx, systemClock{}, time.Second, nil))
		require.True(t, Sleep(ctx, systemClock{}, time.Hour, woken))
		require.False(t, Sleep(ctx, systemClock{}, time.Hour, nil))
	})
}
