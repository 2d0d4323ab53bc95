// Package slave is the participant of Tandem's two-phase commit. It votes, applies
// decisions, serves reads, and after a crash rebuilds itself from its own disk.
//
// To follow a write, start at link.go, and go on to participant.go.
package slave

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/tandemkv/tandem/internal/dialer"
	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/kvserver"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/internal/secure"
	"github.com/tandemkv/tandem/internal/wake"
	"github.com/tandemkv/tandem/slave/internal/router"
)

// leastMessage admits the master's requests and those for it, whatever the slave's own limits.
const leastMessage = 2 * kv.MaxOperationBytes

// Slave is a server that holds replicas.
type Slave struct {
	cfg      Config
	log      zerolog.Logger
	dir      directory
	lock     io.Closer
	listener net.Listener
	monitors net.Listener // the HTTP port, if there is one
	process  string
	router   *router.Router
	toMaster *dialer.Dialer

	// turn is held by a link for its whole life, and while the files are opened or
	// closed. Only its holder replaces identity or opens a participant.
	turn       *semaphore.Weighted
	newestLink atomic.Pointer[context.CancelFunc]
	identity   atomic.Pointer[identity]

	participant atomic.Pointer[participant] // nil while the files are closed
	damage      atomic.Pointer[error]       // why they cannot be opened, if they are corrupt
	linked      atomic.Bool
	changed     wake.All // on a change to those three

	summoned   atomic.Pointer[string]  // where to register next
	attempt    atomic.Pointer[attempt] // the latest registration
	ignoreNext atomic.Bool
}

// Open claims the directory and the port, and rebuilds the slave's state. The caller
// must call Run, which releases them.
func Open(cfg Config) (*Slave, error) {
	if err := cfg.complete(); err != nil {
		return nil, host.ConfigError{Err: err}
	}
	lock, err := host.Claim(cfg.Host.Disk, cfg.Dir)
	if err != nil {
		return nil, err
	}
	s := &Slave{
		cfg: cfg, log: cfg.Log, dir: directory{cfg.Host.Disk, cfg.Dir}, lock: lock,
		process: rand.Text(), turn: semaphore.NewWeighted(1), toMaster: dialer.New(cfg.Host),
	}
	if err := s.open(); err != nil {
		s.release()
		return nil, err
	}
	s.router = router.New(router.Config{
		Host: cfg.Host, Fingers: cfg.Routing == routingChord, Addr: s.advertised(""), Read: s.readLocal,
		Stored: func() (*ring.Ring, ring.Member) {
			id := s.identity.Load()
			return id.Ring, id.member()
		},
	})
	listening := s.log.Info().Str("addr", s.Addr())
	if s.monitors != nil {
		listening.Str("http", s.HTTPAddr())
	}
	listening.Msg("slave listening")
	return s, nil
}

func (s *Slave) open() error {
	id, err := s.dir.identity()
	if err := s.tolerate(err); err != nil {
		return err
	}
	if err := id.claim(&s.cfg); err != nil {
		return err
	}
	s.identity.Store(&id)
	if s.listener, err = listen(&s.cfg, id.Port); err != nil {
		return err
	}
	if s.cfg.HTTP != "" {
		if s.monitors, err = host.Listen(s.cfg.Secure.Network(s.cfg.plain, secure.HTTP), s.cfg.HTTP, "--http"); err != nil {
			return err
		}
	}
	if s.damage.Load() != nil {
		return nil
	}
	_, port, _ := net.SplitHostPort(s.Addr())
	if err := s.tolerate(s.openFiles()); err != nil {
		return err
	}
	return s.save(func(id *identity) { id.Port = port })
}

// listen prefers the previous port to a random one.
func listen(cfg *Config, previous string) (net.Listener, error) {
	if name, port, _ := net.SplitHostPort(cfg.Listen); port == "0" && previous != "" {
		if l, err := cfg.Host.Net.Listen(net.JoinHostPort(name, previous)); err == nil {
			return l, nil
		}
	}
	return host.Listen(cfg.Host.Net, cfg.Listen, "--listen")
}

// Addr returns the address on which the slave listens.
func (s *Slave) Addr() string { return s.listener.Addr().String() }

// HTTPAddr returns the address for metrics and health, or "" if there is none.
func (s *Slave) HTTPAddr() string {
	if s.monitors == nil {
		return ""
	}
	return s.monitors.Addr().String()
}

// Run serves until ctx ends or the slave has left the ring, and then returns nil. It
// returns an error if the slave cannot go on.
func (s *Slave) Run(ctx context.Context) error {
	defer s.release()
	group, ctx := errgroup.WithContext(ctx)
	serve := s.serve
	if s.monitors != nil {
		registry := prometheus.NewRegistry()
		serve = counted(registry, serve)
		group.Go(func() error { return s.serveMonitors(ctx, registry) })
	}
	group.Go(func() error {
		kvserver.Serve(ctx, s.listener, kvserver.Config{
			Handle: serve, Hijack: s.serveLink, HijackType: link.HelloReq, Gate: s.cfg.Secure.Gate(),
			MaxMessage: max(s.cfg.limits().Message(), leastMessage), Log: s.log,
		})
		return nil
	})
	group.Go(func() error { return s.keepFilesOpen(ctx) })
	if !s.cfg.bare() {
		group.Go(func() error { return s.stayRegistered(ctx) })
		group.Go(func() error {
			s.router.Run(ctx)
			return nil
		})
	}
	err := group.Wait()
	s.router.Close()
	s.toMaster.Close()
	if errors.Is(err, errLeft) {
		s.log.Info().Str("dir", s.cfg.Dir).Msg("left the ring: the directory is no longer needed")
		// Started again, it joins as any evicted slave would.
		return s.save(func(id *identity) {
			draft := id.Ring.Draft()
			draft.Epoch = id.Ring.Epoch
			draft.Remove(uint64(*id.ID))
			id.Ring = &draft.Ring
		})
	}
	return err
}

func (s *Slave) release() {
	if s.listener != nil {
		s.listener.Close()
	}
	if s.monitors != nil {
		s.monitors.Close()
	}
	s.closeFiles()
	s.lock.Close()
}

// id returns the slave's ID, or zero if it has none.
func (s *Slave) id() uint64 {
	if id := s.identity.Load().ID; id != nil {
		return uint64(*id)
	}
	return 0
}
