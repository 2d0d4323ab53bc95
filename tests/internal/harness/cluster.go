package harness

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

// Config describes a cluster.
type Config struct {
	Slaves      []SlaveConfig
	Masters     int // one, if left out
	MasterFlags []string
	Secure      bool // see [Sandbox.Secure]; a [Proxy] cannot read what then passes
	Proxied     bool // puts a proxy in front of each slave, and lets masters be partitioned
}

// SlaveConfig describes one slave of a cluster.
type SlaveConfig struct {
	Flags []string // with neither --id nor --name, the master chooses the ID
}

// WithIDs describes a slave for each ID.
func WithIDs(ids ...kvmessage.SlaveID) []SlaveConfig {
	slaves := make([]SlaveConfig, len(ids))
	for i, id := range ids {
		slaves[i].Flags = []string{"--id", id.String()}
	}
	return slaves
}

// EvenlySpaced describes n slaves with equal shares of the ring.
func EvenlySpaced(n int) []SlaveConfig {
	share := kvmessage.SlaveID(math.MaxUint64 / uint64(n))
	ids := make([]kvmessage.SlaveID, n)
	for i := range ids {
		ids[i] = share/2 + kvmessage.SlaveID(i)*share
	}
	return WithIDs(ids...)
}

// Cluster is masters and their slaves. One goroutine at a time may control it.
type Cluster struct {
	*Sandbox
	Master *Master  // the first, which need not lead if there are several
	Slaves []*Slave // in the order in which they were added

	peers  []*Master // the other masters
	config Config
}

// StartCluster starts a cluster, and waits until it is healthy.
func (s *Sandbox) StartCluster(ctx context.Context, config Config) (*Cluster, error) {
	if config.Secure {
		if err := s.Secure(ctx); err != nil {
			return nil, err
		}
	}
	master, err := s.NewMaster(ctx, "master", config.MasterFlags...)
	if err != nil {
		return nil, err
	}
	c := &Cluster{Sandbox: s, Master: master, config: config}
	if config.Masters > 1 {
		if err := c.Grow(ctx, config.Masters); err != nil {
			return nil, err
		}
	}
	if err := c.startMasters(ctx); err != nil {
		return nil, err
	}
	for _, slave := range config.Slaves {
		if _, err := c.AddSlave(ctx, slave); err != nil {
			return nil, err
		}
	}
	return c, c.WaitSettled(ctx)
}

// AddSlave starts another slave, and does not wait for it to join. Its ID is
// known once the cluster has been seen healthy.
func (c *Cluster) AddSlave(ctx context.Context, config SlaveConfig) (*Slave, error) {
	name := fmt.Sprintf("slave%d", len(c.Processes()))
	var masters []string
	for _, m := range c.Masters() {
		masters = append(masters, m.Registration)
	}
	slave, err := c.NewSlave(ctx, name, slices.Concat([]string{"--master", strings.Join(masters, ",")}, config.Flags)...)
	if err != nil {
		return nil, err
	}
	if c.config.Proxied {
		if slave.Proxy, err = c.NewProxy(ctx, slave.Addr); err != nil {
			return nil, err
		}
		slave.Args = append(slave.Args, "--advertise", slave.Proxy.Addr())
	}
	c.Slaves = append(c.Slaves, slave)
	return slave, slave.Start(ctx)
}

// Forget takes a slave that is gone for good off the list of those to wait for.
func (c *Cluster) Forget(slave *Slave) {
	c.Slaves = slices.DeleteFunc(slices.Clone(c.Slaves), func(s *Slave) bool { return s == slave })
}

// Servers returns the processes of the masters and the slaves.
func (c *Cluster) Servers() []*Process {
	var servers []*Process
	for _, m := range c.Masters() {
		servers = append(servers, m.Process)
	}
	for _, slave := range c.Slaves {
		servers = append(servers, slave.Process)
	}
	return servers
}

// Revive starts every server that is not running, and waits until the cluster
// has settled.
func (c *Cluster) Revive(ctx context.Context) error {
	if err := c.startMasters(ctx); err != nil {
		return err
	}
	for _, slave := range c.Slaves {
		if !slave.Running() {
			if err := slave.Start(ctx); err != nil {
				return err
			}
		}
	}
	return c.WaitSettled(ctx)
}

// WaitStatus waits until check accepts the leader's status.
func (c *Cluster) WaitStatus(ctx context.Context, check func(kvmessage.Status) error) error {
	kv, err := client.New(c.Addrs(), c.Security.asAdmin()...)
	if err != nil {
		return err
	}
	defer func() { _ = kv.Close() }()
	return Until(ctx, func(ctx context.Context) error {
		if !slices.ContainsFunc(c.Masters(), (*Master).Running) {
			return hopeless{fmt.Errorf("no master is running:\n%s", c.Master.Output())}
		}
		status, err := kv.Status(ctx)
		if err != nil {
			return err
		}
		if err := check(status); err != nil {
			return fmt.Errorf("%w, in status %+v", err, status)
		}
		return nil
	})
}

// WaitState waits until the master sees a slave in the given state.
func (c *Cluster) WaitState(ctx context.Context, slave *Slave, state kvmessage.SlaveState) error {
	return c.WaitStatus(ctx, func(status kvmessage.Status) error {
		if slave.in(status).State != state {
			return fmt.Errorf("%s is not %s", slave.Name, state)
		}
		return nil
	})
}

// WaitEvicted waits until a slave holds no part of the ring.
func (c *Cluster) WaitEvicted(ctx context.Context, slave *Slave) error {
	return c.WaitStatus(ctx, func(status kvmessage.Status) error {
		if slave.in(status).Share > 0 {
			return fmt.Errorf("%s is still on the ring", slave.Name)
		}
		return nil
	})
}

// WaitHealthy waits until the cluster is healthy and all its slaves are ready.
// Clients may be writing meanwhile.
func (c *Cluster) WaitHealthy(ctx context.Context) error { return c.WaitStatus(ctx, c.healthy) }

// WaitSettled waits until the cluster is healthy, and the outcome of every
// operation is on the disk of every participant.
func (c *Cluster) WaitSettled(ctx context.Context) error {
	return c.WaitStatus(ctx, func(status kvmessage.Status) error {
		if err := c.healthy(status); err != nil {
			return err
		}
		inDoubt := func(s kvmessage.SlaveStatus) bool { return s.InDoubt > 0 }
		if status.Unsettled > 0 || slices.ContainsFunc(status.Slaves, inDoubt) {
			return errors.New("some operations are unsettled")
		}
		return nil
	})
}

// healthy checks a status, and learns the slaves' IDs from it.
func (c *Cluster) healthy(status kvmessage.Status) error {
	for _, slave := range c.Slaves {
		if !slave.Running() {
			return hopeless{fmt.Errorf("%s is not running:\n%s", slave.Name, slave.Output())}
		}
		seen := slave.in(status)
		if seen.State != kvmessage.SlaveReady {
			return fmt.Errorf("%s is not ready", slave.Name)
		}
		if slave.ID != seen.ID { // others may be reading an ID that is already known
			slave.ID = seen.ID
		}
	}
	if status.Health != kvmessage.HealthOK {
		return fmt.Errorf("health is %s", status.Health)
	}
	return c.seated(status)
}

// in finds the slave in a status, by the address at which the master reaches it.
func (s *Slave) in(status kvmessage.Status) kvmessage.SlaveStatus {
	addr := s.Addr
	if s.Proxy != nil {
		addr = s.Proxy.Addr()
	}
	for _, seen := range status.Slaves {
		if seen.Addr == addr {
			return seen
		}
	}
	return kvmessage.SlaveStatus{}
}
