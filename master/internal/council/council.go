// Package council lets several masters agree on which of them leads, through Raft.
//
// Raft holds only a [charter]: who has the seat, and the little that a master stores. No
// user's write passes through it. The master with the [Seat] holds a lease, which it renews
// by an entry, and its successor waits that out.
//
// To Raft a master is its name and the random identity of its directory, and never an
// address. So addresses may change, and an emptied directory cannot vote in the place of
// the one that it has replaced.
package council

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	"github.com/rs/zerolog"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/wake"
)

const (
	// electionTimeout is the least silence of a leader that starts an election.
	electionTimeout = 400 * time.Millisecond
	callTimeout     = 2 * time.Second
	handoverTimeout = time.Second
)

// Config describes one master's place among the others.
type Config struct {
	Dir     string
	Name    string
	Peers   map[string]string // the Raft address of every master, this one included
	Listen  string
	Self    link.Master
	HasRing bool      // the directory has served a cluster as its only master
	Changed *wake.All // called whenever the leader may have changed
	Host    host.Host
	Log     zerolog.Logger
}

// Council is one master's part. It is safe for concurrent use.
type Council struct {
	cfg     Config
	port    *port
	machine *machine
	life    context.Context // ends with Run, and has the cause
	end     context.CancelCauseFunc

	// Both are nil until this master has found the others.
	store atomic.Pointer[store]
	raft  atomic.Pointer[raft.Raft]

	mu    sync.Mutex
	heard map[string]identity // from the masters that answered when last asked
}

// Open claims the port, and opens what the directory has. The caller must call Run.
func Open(cfg Config) (*Council, error) {
	listener, err := host.Listen(cfg.Host.Net, cfg.Listen, "--peer-listen")
	if err != nil {
		return nil, err
	}
	c := &Council{cfg: cfg, machine: &machine{changed: cfg.Changed}}
	c.life, c.end = context.WithCancelCause(context.Background())
	c.port = newPort(c, listener)
	if Joined(cfg.Host.Disk, cfg.Dir) {
		if err := c.openStore(); err != nil {
			listener.Close()
			return nil, err
		}
	}
	return c, nil
}

func (c *Council) openStore() error {
	s, err := openStore(&c.cfg, c.end)
	if err == nil && s.self.Name != c.cfg.Name {
		s.Close()
		return fmt.Errorf("directory %s belongs to the master %s: give that as --peer-name, or choose another --dir", c.cfg.Dir, s.self.Name)
	}
	c.store.Store(s)
	return err
}

// Run takes part until ctx ends, and returns an error if this master cannot go on.
func (c *Council) Run(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() { c.end(context.Canceled) })()
	var accepting sync.WaitGroup
	accepting.Go(c.port.serve)
	c.end(c.run())
	c.port.Close()
	accepting.Wait()
	if s := c.store.Load(); s != nil {
		s.Close()
	}
	if err := context.Cause(c.life); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

func (c *Council) run() error {
	if c.store.Load() == nil {
		if err := c.convene(); err != nil {
			return err
		}
	}
	s := c.store.Load()
	settings := c.settings(s.self)
	transport := raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: c.port, MaxPool: 2, MaxRPCsInFlight: 1, Timeout: callTimeout, Logger: settings.Logger,
	})
	defer transport.Close()
	r, err := raft.NewRaft(settings, c.machine, s, s, s.snapshots(), transport)
	if err != nil {
		return fmt.Errorf("cannot start Raft in %s: %w", c.cfg.Dir, err)
	}
	// The filter is the only way to be told of a change without a channel that can fill.
	r.RegisterObserver(raft.NewObserver(nil, false, func(*raft.Observation) bool {
		c.cfg.Changed.Call()
		return false
	}))
	c.raft.Store(r)
	c.cfg.Changed.Call()

	c.keepMembers(r)
	c.port.Close() // so that no call of Raft's has to time out first
	return r.Shutdown().Error()
}

func (c *Council) settings(self identity) *raft.Config {
	settings := raft.DefaultConfig()
	settings.LocalID = self.id()
	settings.HeartbeatTimeout, settings.ElectionTimeout, settings.LeaderLeaseTimeout = electionTimeout, electionTimeout, electionTimeout
	settings.SnapshotInterval, settings.SnapshotThreshold, settings.TrailingLogs = 10*time.Second, 256, 128
	settings.Logger = hclog.New(&hclog.LoggerOptions{Name: "raft", Level: hclog.Info, DisableTime: true, Output: debugLog{c.cfg.Log}})
	return settings
}

// debugLog takes Raft's own lines, which call a standby that is down an error many times a second.
type debugLog struct{ log zerolog.Logger }

func (d debugLog) Write(line []byte) (int, error) {
	d.log.Debug().Msg(string(bytes.TrimSpace(line)))
	return len(line), nil
}

// Leader returns the other master that has the seat, if there is one and it is heard from.
func (c *Council) Leader() (link.Master, bool) {
	r := c.raft.Load()
	if r == nil {
		return link.Master{}, false
	}
	_, id := r.LeaderWithID()
	seated := c.machine.read().Holder
	return seated.Master, id != "" && seated.ID == id && id != c.store.Load().self.id()
}

// Stored returns the JSON that a leader has last been seen to save, if any.
func (c *Council) Stored() []byte { return c.machine.read().Value }

// Vacancy returns why no master leads, for when none does.
func (c *Council) Vacancy() error {
	const ifLost = ": start the masters that are down, or if most have lost their disks for good, stop all, set their directories aside and run `tandem recover`"
	r := c.raft.Load()
	if r == nil {
		return errors.New("no master leads: the first start needs every master in --peers")
	}
	voters := r.GetConfiguration().Configuration().Servers
	var absent []string
	for _, s := range voters {
		if !c.answers(s.ID) {
			absent = append(absent, nameOf(s.ID))
		}
	}
	switch slices.Sort(absent); {
	case len(voters) == 0:
		return fmt.Errorf("no master leads: %s is new, and no majority has admitted it"+ifLost, c.cfg.Name)
	case 2*len(absent) >= len(voters):
		return fmt.Errorf("no master leads: there is no majority, since %s does not hear from %s"+ifLost, c.cfg.Name, strings.Join(absent, " or "))
	}
	return errors.New("no master leads: none has won a majority yet")
}

// HandOver has another master elected, if this one is, and waits a moment for that.
func (c *Council) HandOver() bool {
	r := c.raft.Load()
	if r == nil || r.State() != raft.Leader {
		return false
	}
	ctx, cancel := host.WithTimeout(c.life, c.cfg.Host.Clock, handoverTimeout)
	defer cancel()
	for _, s := range r.GetConfiguration().Configuration().Servers {
		if c.answers(s.ID) && s.ID != c.store.Load().self.id() {
			r.LeadershipTransferToServer(s.ID, s.Address)
			return c.await(ctx, func() bool { _, ok := c.Leader(); return ok }) == nil
		}
	}
	return false
}

// await returns nil once a condition on Raft or on the charter holds.
func (c *Council) await(ctx context.Context, holds func() bool) error {
	for {
		changed := c.cfg.Changed.Next()
		if holds() {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
