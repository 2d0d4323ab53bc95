package master

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"strings"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/council"
	"github.com/tandemkv/tandem/master/internal/roster"
)

// farewell is how long a master that has handed over still passes requests on, so that
// clients move to the new leader between two requests and not in the middle of one.
const farewell = time.Second

// takeOffice begins the first term of a master that is alone, or has it seek the others.
func (m *TPCMaster) takeOffice() error {
	cfg := &m.cfg
	joined := council.Joined(cfg.Host.Disk, cfg.Dir)
	if len(cfg.Peers) == 0 {
		if joined {
			return host.ConfigError{Err: fmt.Errorf("directory %s belongs to one of several masters: give --peer-name and --peers", cfg.Dir)}
		}
		return m.beginAlone()
	}
	own, err := cfg.load()
	if err != nil {
		return err
	}
	m.council, err = council.Open(council.Config{
		Dir: cfg.Dir, Name: cfg.PeerName, Peers: cfg.Peers, Listen: cfg.PeerListen, Self: m.self(),
		HasRing: own.Ring.Epoch > 0, Changed: &m.ways.changed, Host: cfg.Host, Log: cfg.Log,
	})
	return err
}

// self returns the master's addresses as others are to know them.
func (m *TPCMaster) self() link.Master {
	return link.Master{
		Clients: m.cfg.advertised(m.clients), Registration: m.cfg.advertised(m.registration), HTTP: m.cfg.advertised(m.http),
		Redis: m.cfg.advertised(m.redis), OpTimeout: m.cfg.OpTimeout,
	}
}

func (m *TPCMaster) beginAlone() error {
	stored, err := m.cfg.load()
	if err != nil {
		return err
	}
	return m.begin(stored, tenure{save: m.cfg.save, grace: roster.StartGrace})
}

func (m *TPCMaster) begin(stored state, t tenure) error {
	l, err := newLeader(&m.cfg, m.self(), m.journal, stored, t)
	if err == nil {
		m.ways.lead(l)
	}
	return err
}

// leadAlone runs one term after another.
func (m *TPCMaster) leadAlone(ctx context.Context) error {
	for {
		if err := m.ways.leader.Load().run(ctx, m.ways.retire); err != nil || ctx.Err() != nil {
			return err
		}
		if err := m.beginAlone(); err != nil {
			return err
		}
	}
}

// leadWhenElected runs a term whenever this master has the seat, and hands over at the end.
func (m *TPCMaster) leadWhenElected(ctx context.Context) error {
	for {
		seat, err := m.council.Claim(ctx)
		if err != nil {
			break
		}
		err = m.leadFrom(ctx, seat)
		seat.Leave()
		if errors.Is(err, council.ErrDeposed) {
			m.cfg.Log.Warn().Msg("no longer leading")
		} else if err != nil {
			return err
		}
		if ctx.Err() != nil {
			break
		}
	}
	if m.council.HandOver() {
		m.cfg.Log.Info().Msg("handed over to another master")
		host.Sleep(context.WithoutCancel(ctx), m.cfg.Host.Clock, farewell, nil)
	}
	return nil
}

func (m *TPCMaster) leadFrom(ctx context.Context, seat *council.Seat) error {
	stored, err := m.inherit(seat.Stored())
	if err != nil {
		return err
	}
	// A takeover gives silent slaves no grace, unless the whole cluster may just have started.
	t := tenure{seat: seat, masters: m.council.Masters, grace: roster.StartGrace - m.cfg.Host.Clock.Now().Sub(m.opened)}
	t.save = func(s state) error { return seat.Save(s.encode()) }
	if err := m.begin(stored, t); err != nil {
		return err
	}
	// Raft has the state now. The file is never read again, even if it stays.
	if err := m.cfg.Host.Disk.Remove(m.cfg.stateFile().Path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		m.cfg.Log.Warn().Err(err).Msg("cannot remove the state file, which is out of date")
	}
	l := m.ways.leader.Load()
	m.cfg.Log.Info().Uint64("term", l.term).Msg("leading")
	if err := l.run(ctx, m.ways.retire); err != nil {
		return err
	}
	seat.Resign()
	return nil
}

// inherit returns the state that the masters share. Their founder brings its own.
func (m *TPCMaster) inherit(shared []byte) (state, error) {
	if shared == nil {
		return m.cfg.load()
	}
	return decodeState(shared)
}

// vacancy returns why there is no leader to pass a request to.
func (m *TPCMaster) vacancy() error {
	if m.council == nil {
		return errBetweenTerms
	}
	return m.council.Vacancy()
}

func (m *TPCMaster) answerLeaderReq() kvmessage.KVMessage {
	if l := m.ways.leader.Load(); l == nil || !l.Held() {
		return kv.Failure(errors.New("this master does not lead"))
	}
	return kv.Success()
}

// advertised returns the address of a port as others are to know it, or "" if it is off.
func (c *Config) advertised(l net.Listener) string {
	if l == nil {
		return ""
	}
	name, port, _ := net.SplitHostPort(l.Addr().String())
	if c.Advertise != "" {
		name = strings.Trim(c.Advertise, "[]")
	} else if own := c.Peers[c.PeerName]; own != "" && net.ParseIP(name).IsUnspecified() {
		name, _, _ = net.SplitHostPort(own)
	}
	return net.JoinHostPort(name, port)
}
