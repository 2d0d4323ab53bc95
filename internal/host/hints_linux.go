package host

import (
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// timerSlack is the precision that Go's own timers have while a process is idle.
const timerSlack = time.Millisecond

// RelaxTimers lets the kernel wake this process's sleeping threads a little late. Go's monitor
// thread otherwise wakes every 20 µs while system calls come and go, and on a busy machine
// that takes an eighth of a server's time. It does nothing in a program that uses cgo.
func RelaxTimers() {
	_, _, _ = syscall.AllThreadsSyscall(syscall.SYS_PRCTL, syscall.PR_SET_TIMERSLACK, uintptr(timerSlack), 0)
}

// ReadAhead asks the kernel to bring part of a file into memory, and does not wait for that.
func ReadAhead(f *os.File, offset int64, size int) {
	_ = unix.Fadvise(int(f.Fd()), offset, int64(size), unix.FADV_WILLNEED) // it is only advice
}
