package dev

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/exec"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/wake"
)

// stopTimeout is how long a child has between SIGTERM and SIGKILL.
const stopTimeout = 10 * time.Second

// Process describes the latest run of a server.
type Process struct {
	Name         string
	PID          int
	Addr         string // empty until it listens
	Registration string // the master's
	HTTP         string // the master's, unless it is off
	Redis        string // likewise
}

// refusal is a server's own reason for not running, as opposed to its death.
type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }

// server is a child process that may be run many times, one after another.
type server struct {
	name    string
	program string
	args    []string
	stderr  io.Writer
	reload  *wake.All

	listening chan struct{} // closed when the first run listens
	listened  sync.Once
	pinned    []string // flags that give later runs the addresses of the first

	mu     sync.Mutex
	latest Process
}

// ExitUsage is the status of a server whose settings are wrong.
const ExitUsage = 2

// run runs the server to its end, which it asks for when ctx ends. Its error is
// nil only for exit status 0.
func (s *server) run(ctx context.Context) error {
	cmd := exec.CommandContext(ctx, s.program, slices.Concat(s.args, s.pinned)...)
	cmd.Stderr = s.stderr
	// In a group of its own, a child does not see the terminal's Ctrl-C, and is
	// hung up by the kernel if it is orphaned while paused.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.WaitDelay = stopTimeout
	cmd.Cancel = func() error {
		// A paused child must be woken to see the request.
		return errors.Join(cmd.Process.Signal(syscall.SIGTERM), cmd.Process.Signal(syscall.SIGCONT))
	}
	// Nothing is written to this pipe. cmd holds it open until the child has ended.
	if _, err := cmd.StdinPipe(); err != nil {
		return refusal{err}
	}
	reports, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return refusal{err}
	}
	stop := s.passReloads(cmd.Process)
	reason := s.follow(cmd.Process.Pid, reports)
	stop()
	err = cmd.Wait()
	switch {
	case cmd.ProcessState != nil && cmd.ProcessState.Success():
		return nil
	case reason != "" && cmd.ProcessState.ExitCode() == ExitUsage:
		return refusal{host.ConfigError{Err: errors.New(reason)}}
	case reason != "":
		return refusal{errors.New(reason)}
	}
	return err
}

// passReloads sends a child SIGHUP for each reload, until stop is called. One that is too
// young to catch it dies, and reads the files when it is restarted.
func (s *server) passReloads(child *os.Process) (stop func()) {
	if s.reload == nil {
		return func() {}
	}
	var passer sync.WaitGroup
	stopped, next := make(chan struct{}), s.reload.Next()
	passer.Go(func() {
		for {
			select {
			case <-next:
				next = s.reload.Next()
				_ = child.Signal(syscall.SIGHUP) // fails only for a child that has ended
			case <-stopped:
				return
			}
		}
	})
	return func() {
		close(stopped)
		passer.Wait()
	}
}

// follow reads a child's reports until it ends, and returns its reason, if any.
func (s *server) follow(pid int, reports io.Reader) (reason string) {
	for decoder := json.NewDecoder(reports); ; {
		var r report
		if decoder.Decode(&r) != nil {
			s.record(Process{Name: s.name})
			return reason
		}
		if reason = r.Error; reason != "" {
			continue
		}
		s.record(Process{Name: s.name, PID: pid, Addr: r.Addr, Registration: r.Registration, HTTP: r.HTTP, Redis: r.Redis})
		s.listened.Do(func() {
			// Slaves and clients must find a master again that was given port 0.
			if r.Registration != "" {
				s.pinned = []string{
					"--listen", r.Addr, "--registration", r.Registration, "--http", cmp.Or(r.HTTP, "off"), "--redis", cmp.Or(r.Redis, "off"),
				}
			}
			close(s.listening)
		})
	}
}

func (s *server) record(p Process) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.latest = p
}

func (s *server) describe() Process {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.latest
}
