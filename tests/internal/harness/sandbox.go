package harness

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
)

// guardScript leads the process group of a sandbox, and kills that group when
// its standard input ends. The kernel ends it however the sandbox's owner dies.
// It ignores the SIGHUP that an orphaned group gets if a member is paused.
const guardScript = `trap '' HUP; read -r _; kill -s KILL 0`

// Sandbox owns the processes, ports and proxies of one experiment. It is safe
// for concurrent use.
type Sandbox struct {
	Binaries
	Dir string // holds the data directories and the logs

	Security *Security // nil until Secure is called

	guard    *exec.Cmd
	lifeline io.Closer // the guard's standard input

	mu        sync.Mutex
	processes []*Process
	resources []io.Closer
}

// NewSandbox returns a sandbox that keeps its files in dir. The directory stays
// the caller's to remove, or to keep as evidence.
func NewSandbox(binaries Binaries, dir string) (*Sandbox, error) {
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return nil, err
	}
	guard := exec.CommandContext(context.Background(), "sh", "-c", guardScript)
	guard.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	lifeline, err := guard.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := start(guard); err != nil {
		return nil, err
	}
	return &Sandbox{Binaries: binaries, Dir: dir, guard: guard, lifeline: lifeline}, nil
}

// Close kills every process and frees every port. Its error names the processes
// that crashed, or met a data race, at any time.
func (s *Sandbox) Close() error {
	s.mu.Lock()
	resources := s.resources
	s.resources = nil
	s.mu.Unlock()

	Kill(s.Processes()...)
	for _, resource := range slices.Backward(resources) {
		_ = resource.Close()
	}
	_ = s.lifeline.Close()
	_ = s.guard.Wait() // it ends by its own SIGKILL

	var crashes []error
	for _, p := range s.Processes() {
		crashes = append(crashes, p.crash())
	}
	return errors.Join(crashes...)
}

// Path returns the place of a file in the sandbox.
func (s *Sandbox) Path(name string) string { return filepath.Join(s.Dir, name) }

// ReserveAddr returns a loopback address on which nothing listens, and which
// nobody else will take before the sandbox closes.
func (s *Sandbox) ReserveAddr(ctx context.Context) (string, error) {
	addr, claim, err := reservePort(ctx)
	if err == nil {
		s.own(claim)
	}
	return addr, err
}

// NewProcess describes a process, and does not start it. The name, which must be
// unique in the sandbox, is that of its log.
func (s *Sandbox) NewProcess(name, program string, args ...string) *Process {
	p := &Process{Name: name, Args: args, program: program, sandbox: s}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.processes = append(s.processes, p)
	return p
}

// Processes returns all that the sandbox has had, running or not.
func (s *Sandbox) Processes() []*Process {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.processes)
}

// Command is a program that ends by itself.
type Command struct {
	Program string
	Args    []string
	Env     []string // NAME=VALUE, beside the sandbox's own
	Stdin   []byte
}

// Result is what a command left.
type Result struct {
	Stdout, Stderr string
	Status         int
}

// Run runs a command to its end. An exit status is a result, and not an error.
func (s *Sandbox) Run(ctx context.Context, c Command) (Result, error) {
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := s.command(ctx, c.Program, c.Args)
	cmd.Env = append(cmd.Env, c.Env...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = bytes.NewReader(c.Stdin), &stdout, &stderr
	if err := run(cmd); cmd.ProcessState == nil || !cmd.ProcessState.Exited() {
		return Result{}, fmt.Errorf("%s: %w\n%s", cmd, errors.Join(err, ctx.Err()), &stderr)
	}
	return Result{Stdout: stdout.String(), Stderr: stderr.String(), Status: cmd.ProcessState.ExitCode()}, nil
}

func (s *Sandbox) command(ctx context.Context, program string, args []string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir = s.Dir
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: s.guard.Process.Pid}
	// The user's own settings could point a command at the user's own cluster.
	cmd.Env = slices.DeleteFunc(cmd.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "TANDEM_") || strings.HasPrefix(v, "ETCD_")
	})
	// The race detector would otherwise sleep for a second at every exit.
	cmd.Env = append(cmd.Env, "GORACE=atexit_sleep_ms=0")
	return cmd
}

func (s *Sandbox) own(resource io.Closer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.resources = append(s.resources, resource)
}
