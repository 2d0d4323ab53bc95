//go:build !cgo

package host

import (
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"golang.org/x/sys/unix"
)

func TestRelaxTimersReachesEveryThread(t *testing.T) {
	const threads = 4
	var pinned, done sync.WaitGroup
	relaxed := make(chan struct{})
	pinned.Add(threads)
	for range threads {
		done.Go(func() {
			runtime.LockOSThread()
			pinned.Done()
			<-relaxed
			slack, err := unix.PrctlRetInt(unix.PR_GET_TIMERSLACK, 0, 0, 0, 0)
			assert.NoError(t, err)
			assert.Equal(t, time.Millisecond, time.Duration(slack))
		})
	}
	pinned.Wait()
	RelaxTimers()
	close(relaxed)
	done.Wait()
}
