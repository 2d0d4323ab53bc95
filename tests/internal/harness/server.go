package harness

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

// Master is a `tandem master`. It keeps its addresses across restarts.
type Master struct {
	*Process
	Dir          string
	Addr         string // for clients
	Registration string // for slaves
	HTTP         string
	Peer         string // for the other masters, if it has any

	partition atomic.Pointer[chan struct{}] // closed when the present one heals
}

// NewMaster describes a master, and does not start it.
func (s *Sandbox) NewMaster(ctx context.Context, name string, flags ...string) (*Master, error) {
	addr, err := s.ReserveAddr(ctx)
	if err != nil {
		return nil, err
	}
	registration, err := s.ReserveAddr(ctx)
	if err != nil {
		return nil, err
	}
	http, err := s.ReserveAddr(ctx)
	if err != nil {
		return nil, err
	}
	m := &Master{Dir: s.Path(name), Addr: addr, Registration: registration, HTTP: http}
	args := []string{"master", "--dir", m.Dir, "--listen", addr, "--registration", registration, "--http", http, "--log-format", "json"}
	m.Process = s.NewProcess(name, s.Tandem, slices.Concat(args, s.Security.flags(), flags)...)
	return m, nil
}

// Start starts the master, and waits until it listens.
func (m *Master) Start(ctx context.Context) error {
	_, err := m.startListening(ctx, "master listening")
	return err
}

// Restart kills the master, if it runs, and starts it again.
func (m *Master) Restart(ctx context.Context) error {
	m.Kill()
	return m.Start(ctx)
}

// Slave is a `tandem slave`. It keeps its address across restarts, unless it is
// told to move.
type Slave struct {
	*Process
	Dir   string
	Addr  string
	ID    kvmessage.SlaveID // known for the slaves of a cluster
	Proxy *Proxy            // carries all that passes between master and slave, if not nil
}

// NewSlave describes a slave, and does not start it. Unless the flags name a
// master, it is a bare participant.
func (s *Sandbox) NewSlave(ctx context.Context, name string, flags ...string) (*Slave, error) {
	addr, err := s.ReserveAddr(ctx)
	if err != nil {
		return nil, err
	}
	slave := &Slave{Dir: s.Path(name), Addr: addr}
	args := []string{"slave", "--dir", slave.Dir, "--listen", addr, "--log-format", "json"}
	slave.Process = s.NewProcess(name, s.Tandem, slices.Concat(args, s.Security.flags(), flags)...)
	return slave, nil
}

// Start starts the slave, and waits until it listens. It may not have joined yet.
func (s *Slave) Start(ctx context.Context) error {
	addr, err := s.startListening(ctx, "slave listening")
	if err == nil && addr != s.Addr {
		s.Addr = addr
		if s.Proxy != nil {
			s.Proxy.Retarget(addr)
		}
	}
	return err
}

// Restart kills the slave, if it runs, and starts it again.
func (s *Slave) Restart(ctx context.Context) error {
	s.Kill()
	return s.Start(ctx)
}

// Move restarts the slave on another port.
func (s *Slave) Move(ctx context.Context) error {
	addr, err := s.sandbox.ReserveAddr(ctx)
	if err != nil {
		return err
	}
	s.Args[slices.Index(s.Args, "--listen")+1] = addr
	return s.Restart(ctx)
}

// NewClient returns a client of the server at addr, which waits as long as the
// harness does unless the options say otherwise. The sandbox closes it.
func (s *Sandbox) NewClient(addr string, options ...client.Option) (*client.KVClient, error) {
	return s.NewClientOfAll([]string{addr}, options...)
}

// NewClientOfAll is NewClient for a client that seeks the leader among several servers.
func (s *Sandbox) NewClientOfAll(addrs []string, options ...client.Option) (*client.KVClient, error) {
	c, err := client.New(addrs, slices.Concat(s.Security.asAdmin(), []client.Option{client.WithTimeout(Patience)}, options)...)
	if err == nil {
		s.own(c)
	}
	return c, err
}
