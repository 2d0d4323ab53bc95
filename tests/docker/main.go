// Docker runs the cluster of deploy/compose.yml, from a release archive, under a checked
// workload. It cuts containers off the network, kills them and restarts each in turn, and
// then audits the cluster. It needs Linux, Docker and Compose, and pulls no image.
//
//	go run ./tests/docker
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/tandemkv/tandem/tests/internal/history"
)

// limit bounds the cluster's life. Compiling comes before it.
const limit = 150 * time.Second

var began = time.Now()

func note(format string, args ...any) {
	fmt.Printf("%5.1f s  %s\n", time.Since(began).Seconds(), fmt.Sprintf(format, args...))
}

func main() {
	if len(os.Args) > 1 {
		fmt.Fprintln(os.Stderr, "usage: go run ./tests/docker")
		os.Exit(2)
	}
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "test-docker:", err)
		os.Exit(1)
	}
	note("no violation")
}

func run() (err error) {
	// No signal that can be caught may end the program before it has removed the containers.
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	p, err := newProject(ctx)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, p.remove()) }()
	if err := p.build(ctx); err != nil {
		return err
	}

	bounded, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	t := trial{project: p, history: history.New()}
	if err = p.up(bounded); err == nil {
		err = t.run(bounded)
	}
	switch {
	case ctx.Err() != nil:
		return errors.New("interrupted")
	case err != nil:
		return errors.Join(err, t.keepEvidence(ctx, err))
	}
	return nil
}
