package sim

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/simproc"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master"
	"github.com/tandemkv/tandem/tests/internal/audit"
)

// addMasters makes the machines of all masters. Their clocks run at different rates, but
// start together, since an expiry time is judged by whichever leads.
func (w *world) addMasters(count int) {
	for i := range count {
		n := w.newNode(fmt.Sprint("master", i+1), 0, w.serveMaster)
		w.masters = append(w.masters, n)
		n.skew.Offset = w.masters[0].skew.Offset
	}
	w.leading.Store(w.masters[0])
	for _, n := range w.masters {
		w.tasks.Go(n.supervise)
	}
}

// master returns the one that has last begun to lead.
func (w *world) master() *node { return w.leading.Load() }

func (w *world) standbys() []*node {
	leader := w.master()
	return slices.DeleteFunc(slices.Clone(w.masters), func(n *node) bool { return n == leader })
}

func (w *world) isMaster(n *node) bool { return slices.Contains(w.masters, n) }

// masterAddrs returns every master's address for a port.
func (w *world) masterAddrs(port uint16) (addrs []string) {
	for _, n := range w.masters {
		addrs = append(addrs, n.machine.Addr(port))
	}
	return addrs
}

func (w *world) masterConfig(n *node, h host.Host) master.Config {
	s, cfg := w.current(), master.DefaultConfig()
	cfg.Dir, cfg.Host, cfg.Tuning = dataDir, h, s.Master
	cfg.Log = w.logger(n.name).Hook(zerolog.HookFunc(func(_ *zerolog.Event, _ zerolog.Level, message string) {
		if message == "leading" {
			w.leading.Store(n)
		}
	}))
	cfg.Listen, cfg.Registration, cfg.HTTP = n.machine.Addr(clientPort), n.machine.Addr(registrationPort), "off"
	cfg.Replicas, cfg.MinSlaves, cfg.Placement, cfg.AutoRebalance = s.Replicas, s.MinSlaves, s.Placement, s.AutoRebalance
	cfg.CacheSize, cfg.FailAfter, cfg.OpTimeout = s.CacheSize, s.FailAfter, s.OpTimeout
	if len(w.masters) > 1 && !s.Alone {
		cfg.PeerName, cfg.Peers = n.name, map[string]string{}
		for _, peer := range w.masters {
			cfg.Peers[peer.name] = peer.machine.Addr(peerPort + s.PeerShift)
		}
	}
	return cfg
}

func (w *world) serveMaster(ctx context.Context, n *node, h host.Host) error {
	if w.current().Alone && n != w.masters[len(w.masters)-1] {
		<-ctx.Done()
		return nil
	}
	server, err := master.Open(w.masterConfig(n, h))
	if err != nil {
		return err
	}
	return server.Run(ctx)
}

// awaitMasters waits until every master has a vote.
func (w *world) awaitMasters() {
	w.t.Helper()
	w.await(audit.AllMasters)
}

// recover runs `tandem recover` on the machine of a master that is down.
func (w *world) recover(n *node, patience time.Duration, lost ...kvmessage.SlaveID) error {
	w.note("%s: recover", n)
	p := simproc.New(n.skew)
	defer n.machine.HangUp()
	defer p.Kill()
	ctx, cancel := context.WithTimeout(w.ctx, patience)
	defer cancel()
	_, err := master.Recover(ctx, w.masterConfig(n, host.Host{Disk: n.disk.Mount(p), Net: n.machine.Attach(p), Clock: p}), lost)
	return err
}

// replaceMaster loses a master's disk. Other faults wait until it has its vote again.
func (w *world) replaceMaster(d dice) func() {
	w.awaitHealth()
	w.awaitMasters()
	n := pick(d, w.masters...)
	restart := n.powerCut()
	n.awaitDown()
	w.emptying(d, n)()
	if len(w.masters) == 1 {
		require.NoError(w.t, w.recover(n, time.Minute))
	}
	restart()
	time.Sleep(2 * time.Second) // a status could still describe the master that was
	w.awaitMasters()
	return nothing
}

// isolate cuts a master off from the other masters, and from the slaves too if all is set.
func (w *world) isolate(n *node, all bool) (heal func()) {
	var heals []func()
	for _, other := range w.servers() {
		if other != n && (all || w.isMaster(other)) {
			heals = append(heals, w.cut(n.machine, other.machine), w.cut(other.machine, n.machine))
		}
	}
	return together(heals...)
}

func (w *world) partitionMasters(d dice, at site) func() {
	standbys := w.standbys()
	switch {
	case len(standbys) == 0:
		return w.partition(d, at)
	case d.oneIn(3):
		return w.cut(pick(d, w.masters...).machine, pick(d, standbys...).machine)
	}
	return w.isolate(w.master(), d.oneIn(2))
}

// awaitTakeover waits until another master than old leads a healthy cluster.
func (w *world) awaitTakeover(old *node) {
	w.t.Helper()
	w.await(func(s kvmessage.Status) error {
		if strings.HasPrefix(s.Leader, old.machine.IP.String()+":") {
			return errors.New(old.name + " still leads")
		}
		return audit.Healthy(s, w.slaveIDs())
	})
}
