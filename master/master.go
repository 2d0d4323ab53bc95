// Package master is the coordinator of a Tandem cluster. It keeps the ring, runs
// two-phase commit to each key's replicas, and answers reads from a write-through cache.
//
// This package only puts the parts together. To follow a write, start at
// internal/coordinator, and go on to internal/commit.
package master

import (
	"cmp"
	"context"
	"io"
	"net"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kvserver"
	"github.com/tandemkv/tandem/internal/secure"
	"github.com/tandemkv/tandem/master/internal/council"
	"github.com/tandemkv/tandem/master/internal/journal"
)

// TPCMaster is a master's ports and directory, and the way to whichever master leads.
type TPCMaster struct {
	cfg          Config
	lock         io.Closer
	clients      net.Listener
	registration net.Listener
	http         net.Listener // nil if it is off
	redis        net.Listener // likewise
	journal      *journal.Journal
	opened       time.Time
	council      *council.Council // nil for a master that is alone
	ways         ways
}

// Open claims the directory and the ports, and begins a term if the master is alone. The
// caller must call Run, which releases them.
func Open(cfg Config) (*TPCMaster, error) {
	if err := cfg.complete(); err != nil {
		return nil, host.ConfigError{Err: err}
	}
	lock, err := host.Claim(cfg.Host.Disk, cfg.Dir)
	if err != nil {
		return nil, err
	}
	m := &TPCMaster{cfg: cfg, lock: lock, journal: journal.New(cfg.Host.Clock), opened: cfg.Host.Clock.Now()}
	m.ways.clock = cfg.Host.Clock
	m.ways.retire()
	if m.clients, err = host.Listen(cfg.network(secure.KVMessages), cfg.Listen, "--listen"); err == nil {
		m.registration, err = host.Listen(cfg.Host.Net, cfg.Registration, "--registration")
	}
	if err == nil && cfg.HTTP != "" {
		m.http, err = host.Listen(cfg.network(secure.HTTP), cfg.HTTP, "--http")
	}
	if err == nil && cfg.Redis != "" {
		m.redis, err = host.Listen(cfg.network(secure.Redis), cfg.Redis, "--redis")
	}
	if err == nil {
		err = m.takeOffice()
	}
	if err != nil {
		m.release()
		return nil, err
	}
	cfg.Log.Info().Str("addr", m.Addr()).Str("registration", m.RegistrationAddr()).
		Str("http", cmp.Or(m.HTTPAddr(), "off")).Str("redis", cmp.Or(m.RedisAddr(), "off")).Msg("master listening")
	return m, nil
}

// Addr returns the address on which the master listens for clients.
func (m *TPCMaster) Addr() string { return m.clients.Addr().String() }

// RegistrationAddr returns the address on which it listens for slaves.
func (m *TPCMaster) RegistrationAddr() string { return m.registration.Addr().String() }

// HTTPAddr returns the address on which it serves HTTP, or "" if it does not.
func (m *TPCMaster) HTTPAddr() string { return addrOf(m.http) }

// RedisAddr returns the address on which it serves Redis clients, or "" if it does not.
func (m *TPCMaster) RedisAddr() string { return addrOf(m.redis) }

func addrOf(l net.Listener) string {
	if l == nil {
		return ""
	}
	return l.Addr().String()
}

// Run serves until ctx ends, and then returns nil. It returns an error if the master
// cannot go on: its disk has failed, or its directory is out of date.
func (m *TPCMaster) Run(ctx context.Context) error {
	defer m.release()
	group, ctx := errgroup.WithContext(ctx)
	// The ports stay open until the last term has wound down.
	open, closePorts := context.WithCancel(context.WithoutCancel(ctx))
	defer closePorts()
	start := func(serve func()) {
		group.Go(func() error {
			serve()
			return nil
		})
	}
	doors := newDoors(m)
	start(func() {
		kvserver.Serve(open, m.registration, kvserver.Config{Handle: m.register, Gate: m.cfg.Secure.Gate(), MaxMessage: maxRegistration, Log: m.cfg.Log})
	})
	start(func() { doors.serveKVMessages(open, m.clients) })
	start(func() { doors.topics.Run(open) })
	if m.http != nil {
		group.Go(func() error { return doors.serveHTTP(open, m.http) })
	}
	if m.redis != nil {
		start(func() { doors.serveRedis(open, m.redis) })
	}
	lead := m.leadAlone
	if m.council != nil {
		lead = m.leadWhenElected
		group.Go(func() error { return m.council.Run(open) })
		start(func() { m.ways.follow(open, m.council, m.cfg.Host) })
	}
	group.Go(func() error {
		defer closePorts()
		return lead(ctx)
	})
	return group.Wait()
}

func (m *TPCMaster) release() {
	for _, l := range []net.Listener{m.clients, m.registration, m.http, m.redis} {
		if l != nil {
			l.Close()
		}
	}
	m.lock.Close()
}
