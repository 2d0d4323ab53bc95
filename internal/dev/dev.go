// Package dev runs a whole cluster on one machine, each server a child process.
//
// [Run] is the parent's side, and [Parent] the child's. Two pipes join them: the
// child reports on its standard output, and dies when its standard input ends.
// The kernel ends that however the parent dies, so no child outlives it.
package dev

import (
	"context"
	"errors"
	"io"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/rs/zerolog"

	"github.com/tandemkv/tandem/internal/secure"
	"github.com/tandemkv/tandem/internal/wake"
)

// defaultSlaves is the size of a new cluster, unless another is asked for.
const defaultSlaves = 3

// Config describes the processes to run.
type Config struct {
	Program string // the tandem binary
	Dir     string
	Slaves  int    // the fewest that Dir should have had; 0 for those it has, or the default
	Join    string // a running master's registration address; if empty, a master is started

	MasterFlags []string
	SlaveFlags  []string

	Secure *secure.Credentials // those that the flags give the servers, if any
	Reload *wake.All           // if set, has the servers read them again

	Log       zerolog.Logger
	ServerLog io.Writer     // the children's standard error; must be safe for concurrent use
	Ready     func(Summary) // called once, when every slave has joined
}

// errAllLeft ends a run that has no process to look after any more.
var errAllLeft = errors.New("every slave has left the ring")

// cluster is the state of one run.
type cluster struct {
	Config
	roster *roster
	master *server // nil when joining
	slaves []*server

	ready atomic.Bool
	end   context.CancelCauseFunc
}

// Run starts the servers and keeps them running until ctx ends. When it returns,
// all of them are gone.
func Run(ctx context.Context, config Config) error {
	roster, err := openRoster(config)
	if err != nil {
		return err
	}
	defer roster.close()

	running, end := context.WithCancelCause(ctx)
	defer end(nil)
	c := &cluster{Config: config, roster: roster, end: end}
	c.run(running)
	if err := context.Cause(running); ctx.Err() == nil && !errors.Is(err, errAllLeft) {
		return err
	}
	return nil
}

func (c *cluster) run(ctx context.Context) {
	var servers sync.WaitGroup
	defer servers.Wait()

	registration := c.Join
	if registration == "" {
		c.master = c.newServer("master", "master", c.masterFlags())
		servers.Go(func() { c.keepMaster(ctx) })
		select {
		case <-c.master.listening:
			registration = c.master.describe().Registration
		case <-ctx.Done():
			return
		}
	}
	for _, entry := range c.roster.staying() {
		flags := slices.Concat([]string{"--master", registration}, c.SlaveFlags)
		if entry.ID != nil {
			flags = append(flags, "--id", entry.ID.String())
		}
		slave := c.newServer("slave", entry.Name, flags)
		c.slaves = append(c.slaves, slave)
		servers.Go(func() { c.keepSlave(ctx, slave) })
	}
	if summary, ok := c.awaitReady(ctx, registration); ok {
		c.ready.Store(true)
		c.Ready(summary)
	}
}

// masterFlags lets a lone slave take writes, unless the user's flags, which come
// later and so prevail, say otherwise.
func (c *cluster) masterFlags() []string {
	if len(c.roster.staying()) == 1 {
		return slices.Concat([]string{"--min-slaves", "1"}, c.MasterFlags)
	}
	return c.MasterFlags
}

func (c *cluster) newServer(command, name string, flags []string) *server {
	args := []string{command, "--" + ParentFlag, name, "--dir", filepath.Join(c.roster.dir, name)}
	return &server{
		name:      name,
		program:   c.Program,
		args:      append(args, flags...),
		stderr:    c.ServerLog,
		reload:    c.Reload,
		listening: make(chan struct{}),
	}
}
