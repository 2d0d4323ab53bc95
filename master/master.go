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
	"strconv"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/kvserver"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/journal"
)

const (
	maxRegistration = 16 << 10
	maxTxnMessage   = 2 * kv.MaxOperationBytes // admits the largest operation, in base64
)

// TPCMaster is a master's ports and directory, and the leader of its current term.
type TPCMaster struct {
	cfg          Config
	lock         io.Closer
	clients      net.Listener
	registration net.Listener
	http         net.Listener // nil if it is off
	journal      *journal.Journal
	leader       atomic.Pointer[leader]
}

// Open claims the directory and the ports, and begins a term. The caller must call Run,
// which releases them.
func Open(cfg Config) (*TPCMaster, error) {
	if err := cfg.complete(); err != nil {
		return nil, err
	}
	lock, err := host.Claim(cfg.Host.Disk, cfg.Dir)
	if err != nil {
		return nil, err
	}
	m := &TPCMaster{cfg: cfg, lock: lock, journal: journal.New(cfg.Host.Clock)}
	if m.clients, err = host.Listen(cfg.Host.Net, cfg.Listen, "--listen"); err == nil {
		m.registration, err = host.Listen(cfg.Host.Net, cfg.Registration, "--registration")
	}
	if err == nil && cfg.HTTP != "" {
		m.http, err = host.Listen(cfg.Host.Net, cfg.HTTP, "--http")
	}
	if err == nil {
		err = m.beginTerm()
	}
	if err != nil {
		m.release()
		return nil, err
	}
	cfg.Log.Info().Str("addr", m.Addr()).Str("registration", m.RegistrationAddr()).Str("http", cmp.Or(m.HTTPAddr(), "off")).Msg("master listening")
	return m, nil
}

// Addr returns the address on which the master listens for clients.
func (m *TPCMaster) Addr() string { return m.clients.Addr().String() }

// RegistrationAddr returns the address on which it listens for slaves.
func (m *TPCMaster) RegistrationAddr() string { return m.registration.Addr().String() }

// HTTPAddr returns the address on which it serves HTTP, or "" if it does not.
func (m *TPCMaster) HTTPAddr() string {
	if m.http == nil {
		return ""
	}
	return m.http.Addr().String()
}

// advertised returns one of the master's addresses as others are to know it.
func (m *TPCMaster) advertised(addr string) string {
	if _, port, _ := net.SplitHostPort(addr); m.cfg.Advertise != "" {
		return net.JoinHostPort(strings.Trim(m.cfg.Advertise, "[]"), port)
	}
	return addr
}

func (m *TPCMaster) beginTerm() error {
	l, err := newLeader(&m.cfg, link.Master{
		Clients: m.advertised(m.Addr()), Registration: m.advertised(m.RegistrationAddr()), OpTimeout: m.cfg.OpTimeout,
	}, m.journal)
	if err == nil {
		m.leader.Store(l)
	}
	return err
}

// Run serves until ctx ends, and then returns nil. It returns an error if the master
// cannot go on: its disk has failed, or another master has taken its place.
func (m *TPCMaster) Run(ctx context.Context) error {
	defer m.release()
	group, ctx := errgroup.WithContext(ctx)
	doors := newDoors(m)
	for _, serve := range []func(){
		func() {
			kvserver.Serve(ctx, m.registration, kvserver.Config{Handle: m.register, MaxMessage: maxRegistration, Log: m.cfg.Log})
		},
		func() { doors.serveKVMessages(ctx, m.clients) },
		func() { doors.topics.Run(ctx) },
	} {
		group.Go(func() error {
			serve()
			return nil
		})
	}
	if m.http != nil {
		group.Go(func() error { return doors.serveHTTP(ctx, m.http) })
	}
	group.Go(func() error {
		for {
			if err := m.leader.Load().run(ctx); err != nil || ctx.Err() != nil {
				return err
			}
			if err := m.beginTerm(); err != nil {
				return err
			}
		}
	})
	return group.Wait()
}

func (m *TPCMaster) release() {
	for _, l := range []net.Listener{m.clients, m.registration, m.http} {
		if l != nil {
			l.Close()
		}
	}
	m.lock.Close()
}

// register answers the registration port. It also gives the status, for whoever starts
// slaves and knows no other address.
func (m *TPCMaster) register(ctx context.Context, req *kvmessage.KVMessage, _ *kvserver.Room) kvmessage.KVMessage {
	if req.Type == kvmessage.StatusReq {
		return link.WithBody(kvmessage.Resp, m.leader.Load().Status(ctx))
	}
	if req.Type != kvmessage.Register && req.Type != link.Join {
		return kv.Failure(kvmessage.ErrFormat)
	}
	id, addr, ok := parseRegistration(req)
	if !ok {
		return kvmessage.Failure(kvmessage.CodeInvalid, kvmessage.BadRegistration)
	}
	return m.leader.Load().roster.Register(ctx, id, addr)
}

// parseRegistration reads ID@host:port, or host:port for a slave without an ID.
func parseRegistration(req *kvmessage.KVMessage) (id *kvmessage.SlaveID, addr string, ok bool) {
	if addr = req.Message; req.Type == kvmessage.Register {
		var text string
		text, addr, _ = strings.Cut(req.Message, "@")
		parsed, err := kvmessage.ParseSlaveID(text)
		if id = &parsed; err != nil {
			return nil, "", false
		}
	}
	name, port, _ := net.SplitHostPort(addr)
	number, err := strconv.ParseUint(port, 10, 16)
	return id, addr, err == nil && number > 0 && name != ""
}
