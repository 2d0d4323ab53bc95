package harness

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

// Process is a program that can be started again and again, with one log for
// all its runs. One goroutine at a time may control it, and any may observe it.
type Process struct {
	Name string
	Args []string // a change takes effect at the next start

	program string
	sandbox *Sandbox
	latest  atomic.Pointer[life] // nil before the first start
}

// life is one run of a process.
type life struct {
	process  *os.Process
	pid      int
	logStart int64
	paused   chan struct{} // has a token once the kernel has stopped every thread
	ended    chan struct{}
	status   syscall.WaitStatus // valid once ended is closed
}

// Start starts the process, and does not wait for it to be ready.
func (p *Process) Start() error {
	if p.Running() {
		return fmt.Errorf("%s is already running", p.Name)
	}
	log, err := os.OpenFile(p.LogPath(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()
	info, err := log.Stat()
	if err != nil {
		return err
	}
	cmd := p.sandbox.command(context.Background(), p.program, p.Args)
	cmd.Stdout, cmd.Stderr = log, log
	if err := start(cmd); err != nil {
		return fmt.Errorf("start %s: %w", p.Name, err)
	}
	l := &life{
		process: cmd.Process, pid: cmd.Process.Pid, logStart: info.Size(),
		paused: make(chan struct{}, 1), ended: make(chan struct{}),
	}
	p.latest.Store(l)
	go l.watch()
	return nil
}

// watch reaps the process. Unlike [os.Process.Wait], it also learns of pauses.
func (l *life) watch() {
	defer close(l.ended)
	for {
		_, err := syscall.Wait4(l.pid, &l.status, syscall.WUNTRACED, nil)
		switch {
		case errors.Is(err, syscall.EINTR):
		case err == nil && l.status.Stopped():
			select {
			case l.paused <- struct{}{}:
			default:
			}
		default:
			return
		}
	}
}

// Running reports whether the process is alive, be it paused or not.
func (p *Process) Running() bool {
	l := p.latest.Load()
	if l == nil {
		return false
	}
	select {
	case <-l.ended:
		return false
	default:
		return true
	}
}

// PID returns the process ID of the latest run, or 0 before the first.
func (p *Process) PID() int {
	if l := p.latest.Load(); l != nil {
		return l.pid
	}
	return 0
}

// Signal sends a signal, and does not wait for its effect.
func (p *Process) Signal(signal syscall.Signal) error {
	if !p.Running() {
		return fmt.Errorf("%s is not running", p.Name)
	}
	return p.latest.Load().process.Signal(signal)
}

// Wait waits for the process to end. Its error is nil only for exit status 0.
func (p *Process) Wait(ctx context.Context) error {
	l := p.latest.Load()
	if l == nil {
		return fmt.Errorf("%s was never started", p.Name)
	}
	if err := await(ctx, l.ended, p.Name+" to end"); err != nil {
		return err
	}
	switch {
	case l.status.Signaled():
		return fmt.Errorf("%s ended by a signal: %s", p.Name, l.status.Signal())
	case l.status.ExitStatus() != 0:
		return fmt.Errorf("%s ended with status %d", p.Name, l.status.ExitStatus())
	}
	return nil
}

// Stop sends SIGTERM, and waits for a clean end.
func (p *Process) Stop(ctx context.Context) error {
	if err := p.Signal(syscall.SIGTERM); err != nil {
		return err
	}
	return p.Wait(ctx)
}

// Kill sends SIGKILL, and returns when the process is gone.
func (p *Process) Kill() { Kill(p) }

// Kill sends SIGKILL to all the processes before it waits for any, so that they
// have no time to react to each other's end.
func Kill(processes ...*Process) {
	for _, p := range processes {
		_ = p.Signal(syscall.SIGKILL) // fails only if it has already ended
	}
	for _, p := range processes {
		if l := p.latest.Load(); l != nil {
			<-l.ended
		}
	}
}

// Pause freezes a process that is not frozen, and returns when that has happened.
func (p *Process) Pause(ctx context.Context) error {
	if err := p.Signal(syscall.SIGSTOP); err != nil {
		return err
	}
	return await(ctx, p.latest.Load().paused, p.Name+" to pause")
}

// Resume lets a paused process go on.
func (p *Process) Resume() error { return p.Signal(syscall.SIGCONT) }

var peakMemoryLine = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// PeakMemory returns the most bytes that the running process has had resident.
// It needs Linux.
func (p *Process) PeakMemory() (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	if err != nil {
		return 0, fmt.Errorf("peak memory of %s: %w", p.Name, err)
	}
	match := peakMemoryLine.FindSubmatch(status)
	if match == nil {
		return 0, fmt.Errorf("peak memory of %s: the kernel reports none", p.Name)
	}
	kib, err := strconv.ParseInt(string(match[1]), 10, 64)
	return kib << 10, err
}

// ProcessorTime returns what the process and its finished children have used, in the kernel
// too. It needs Linux.
func (p *Process) ProcessorTime() (time.Duration, error) {
	const tick = 10 * time.Millisecond // of /proc, whatever the kernel's own
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.PID()))
	if err != nil {
		return 0, err
	}
	var user, system, childUser, childSystem time.Duration
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:])) // after the program's name
	_, err = fmt.Sscan(strings.Join(fields[11:15], " "), &user, &system, &childUser, &childSystem)
	return (user + system + childUser + childSystem) * tick, err
}
