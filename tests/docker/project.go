package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"
)

var (
	masters  = []string{"master1", "master2", "master3"}
	slaves   = []string{"slave1", "slave2", "slave3"}
	services = slices.Concat(masters, slaves)
)

// project is a Compose project that shares nothing with any other: it has its own name,
// image and loopback address.
type project struct {
	name, loopback string
	dir            string   // the unpacked archive
	tool           []string // Compose, as a plugin or a program
	containers     map[string]string
	published      map[string]string // by the address that the cluster advertises
}

func newProject(ctx context.Context) (p *project, err error) {
	p = &project{
		name:       fmt.Sprintf("tandem-test-%08x", rand.Uint32()),
		loopback:   fmt.Sprintf("127.%d.%d.1", 1+rand.IntN(254), rand.IntN(256)),
		tool:       []string{"docker", "compose"},
		containers: map[string]string{},
		published:  map[string]string{},
	}
	if err := p.docker(ctx, "version"); err != nil {
		return nil, fmt.Errorf("this test needs a running Docker engine: %w", err)
	}
	if p.docker(ctx, "compose", "version") != nil {
		p.tool = []string{"docker-compose"}
		if _, err := exec.LookPath(p.tool[0]); err != nil {
			return nil, fmt.Errorf("this test needs Docker Compose: %w", err)
		}
	}
	if p.dir, err = os.MkdirTemp("", p.name+"-"); err != nil {
		return nil, err
	}
	// The name of a container that is cut off must not be looked up outside.
	override := "services:\n"
	for _, service := range services {
		override += "  " + service + ": {dns: [127.0.0.1]}\n"
	}
	return p, os.WriteFile(p.path("override.yml"), []byte(override), 0o600)
}

func (p *project) path(name string) string { return filepath.Join(p.dir, name) }

func (p *project) output(ctx context.Context, args ...string) (string, error) {
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Env = append(os.Environ(), "TANDEM_IMAGE="+p.name, "TANDEM_LOOPBACK="+p.loopback)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &stdout, &stderr, time.Second
	if err := cmd.Run(); err != nil {
		return "", fmt.Errorf("%s: %w\n%s%s", strings.Join(args, " "), err, &stdout, &stderr)
	}
	return strings.TrimSpace(stdout.String()), nil
}

func (p *project) do(ctx context.Context, args ...string) error {
	_, err := p.output(ctx, args...)
	return err
}

func (p *project) docker(ctx context.Context, args ...string) error {
	return p.do(ctx, append([]string{"docker"}, args...)...)
}

func (p *project) compose(args ...string) []string {
	return slices.Concat(p.tool, []string{"-p", p.name, "-f", p.path("deploy/compose.yml"), "-f", p.path("override.yml")}, args)
}

// build makes the image as a user would, from an archive.
func (p *project) build(ctx context.Context) error {
	note("build the archive and the image")
	for _, args := range [][]string{
		{"env", "VERSION=test", "PLATFORMS=linux/" + runtime.GOARCH, "DIST=" + p.dir, "scripts/dist"},
		{"tar", "-xzf", p.path("tandem-test-linux-" + runtime.GOARCH + ".tar.gz"), "-C", p.dir, "--strip-components=1"},
		// The label finds the first stage's image too, and keeps it apart from other builds'.
		{"docker", "build", "--force-rm", "--no-cache", "--build-arg", "BUILD=" + p.name, "-t", p.name, "-f", p.path("deploy/Dockerfile"), p.path("bin")},
	} {
		if err := p.do(ctx, args...); err != nil {
			return err
		}
	}
	return nil
}

// up follows docs/operations.md.
func (p *project) up(ctx context.Context) (err error) {
	note("start %s on %s", p.name, p.loopback)
	if err := p.do(ctx, p.compose("run", "--rm", "-T", "secure-init")...); err != nil {
		return err
	}
	if err := p.do(ctx, p.compose("up", "-d")...); err != nil {
		return err
	}
	for _, service := range services {
		p.containers[service], err = p.output(ctx, "docker", "ps", "-aq",
			"-f", "label=com.docker.compose.project="+p.name, "-f", "label=com.docker.compose.service="+service)
		if err != nil {
			return err
		}
		_, port, _ := net.SplitHostPort(addrOf(service))
		if p.published[addrOf(service)], err = p.output(ctx, "docker", "port", p.containers[service], port); err != nil {
			return err
		}
	}
	return p.docker(ctx, "cp", p.containers[masters[0]]+":/secure", p.path("secure"))
}

// addrOf returns the address for clients that a service advertises.
func addrOf(service string) string {
	if slices.Contains(masters, service) {
		return service + ":8080"
	}
	return service + ":7000"
}

// dial reaches a server through its published port.
func (p *project) dial(ctx context.Context, addr string) (net.Conn, error) {
	published, ok := p.published[addr]
	if !ok {
		return nil, fmt.Errorf("no container publishes %s", addr)
	}
	return new(net.Dialer).DialContext(ctx, "tcp", published)
}

func (p *project) cut(ctx context.Context, service string) error {
	return p.docker(ctx, "network", "disconnect", p.name+"_default", p.containers[service])
}

// reconnect gives a container its name again, and the lowest free address.
func (p *project) reconnect(ctx context.Context, service string) error {
	return p.docker(ctx, "network", "connect", "--alias", service, p.name+"_default", p.containers[service])
}

func (p *project) kill(ctx context.Context, service string) error {
	return p.docker(ctx, "kill", p.containers[service])
}

func (p *project) start(ctx context.Context, service string) error {
	return p.docker(ctx, "start", p.containers[service])
}

// stop fails unless the server ends cleanly.
func (p *project) stop(ctx context.Context, service string) error {
	if err := p.docker(ctx, "stop", p.containers[service]); err != nil {
		return err
	}
	return p.expectZero(ctx, service, "State.ExitCode")
}

// neverCrashed looks for a death that the restart policy has hidden. A start resets the count.
func (p *project) neverCrashed(ctx context.Context, service string) error {
	return p.expectZero(ctx, service, "RestartCount")
}

func (p *project) expectZero(ctx context.Context, service, field string) error {
	value, err := p.inspect(ctx, service, "{{."+field+"}}")
	if err == nil && value != "0" {
		return fmt.Errorf("the %s of %s is %s", field, service, value)
	}
	return err
}

func (p *project) inspect(ctx context.Context, service, format string) (string, error) {
	return p.output(ctx, "docker", "inspect", "-f", format, p.containers[service])
}

// remove deletes all that the project has made, however far it got.
func (p *project) remove() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	note("remove the containers, network, volumes and image")
	var errs []error
	for _, kind := range [][]string{{"container", "-aq", "-f"}, {"network", "-q"}, {"volume", "-q"}} {
		ids, err := p.output(ctx, "docker", kind[0], "ls", kind[1], "-f", "label=com.docker.compose.project="+p.name)
		if ids != "" {
			err = p.docker(ctx, slices.Concat([]string{kind[0], "rm"}, kind[2:], strings.Fields(ids))...)
		}
		errs = append(errs, err)
	}
	errs = append(errs, p.docker(ctx, "image", "prune", "-af", "--filter", "label=tandem.build="+p.name))
	return errors.Join(append(errs, os.RemoveAll(p.dir))...)
}
