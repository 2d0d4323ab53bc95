package harness

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

// Masters returns the first master and its peers, running or not.
func (c *Cluster) Masters() []*Master { return append([]*Master{c.Master}, c.peers...) }

// Addrs returns every master's address for clients.
func (c *Cluster) Addrs() (addrs []string) {
	for _, m := range c.Masters() {
		addrs = append(addrs, m.Addr)
	}
	return addrs
}

// Others returns every master but one.
func (c *Cluster) Others(but *Master) []*Master {
	return slices.DeleteFunc(c.Masters(), func(m *Master) bool { return m == but })
}

// Grow makes n masters of the only one. It starts none, and the first learns of
// the others at its next start.
func (c *Cluster) Grow(ctx context.Context, n int) (err error) {
	for i := 2; i <= n; i++ {
		m, err := c.NewMaster(ctx, fmt.Sprint("master-", i), c.config.MasterFlags...)
		if err != nil {
			return err
		}
		c.peers = append(c.peers, m)
	}
	for _, m := range c.Masters() {
		if m.Peer, err = c.ReserveAddr(ctx); err != nil {
			return err
		}
	}
	// Masters know each other by name, so each can have its own way to the others.
	for _, m := range c.Masters() {
		peers := []string{m.Name + "=" + m.Peer}
		for _, other := range c.Others(m) {
			addr := other.Peer
			if c.config.Proxied {
				if addr, err = c.newWire(ctx, m, other); err != nil {
					return err
				}
			}
			peers = append(peers, other.Name+"="+addr)
		}
		m.Args = append(m.Args, "--peer-name", m.Name, "--peers", strings.Join(peers, ","))
	}
	return nil
}

// Partition silences Raft between a master of a proxied cluster and the others.
// Clients and slaves still reach it, which is the worst case for a deposed leader.
// Healing delivers everything late.
func (m *Master) Partition() (heal func()) {
	healed := make(chan struct{})
	m.partition.Store(&healed)
	return func() {
		m.partition.Store(nil)
		close(healed)
	}
}

// Leader waits until a master leads, and returns it.
func (c *Cluster) Leader(ctx context.Context) (leader *Master, err error) {
	err = c.WaitStatus(ctx, func(status kvmessage.Status) error {
		i := slices.Index(c.Addrs(), status.Leader)
		if i < 0 {
			return errors.New("the leader is not one of the masters")
		}
		leader = c.Masters()[i]
		return nil
	})
	return leader, err
}

// WaitMasters waits until every master that runs has a vote, and follows the same leader.
func (c *Cluster) WaitMasters(ctx context.Context) error {
	return Until(ctx, func(ctx context.Context) error {
		terms := map[uint64]bool{}
		for _, m := range c.Masters() {
			if !m.Running() {
				continue
			}
			status, err := m.status(ctx)
			if err == nil {
				err = c.seated(status)
			}
			if err != nil {
				return fmt.Errorf("%s: %w", m.Name, err)
			}
			terms[status.Term] = true
		}
		if len(terms) != 1 {
			return fmt.Errorf("the masters are in %d different terms", len(terms))
		}
		return nil
	})
}

func (m *Master) status(ctx context.Context) (kvmessage.Status, error) {
	kv, err := client.New([]string{m.Addr}, m.sandbox.Security.asAdmin()...)
	if err != nil {
		return kvmessage.Status{}, err
	}
	defer func() { _ = kv.Close() }()
	return kv.Status(ctx)
}

// seated checks that every master that runs has a vote.
func (c *Cluster) seated(status kvmessage.Status) error {
	for _, m := range c.Masters() {
		votes := func(seen kvmessage.MasterStatus) bool {
			return seen.Name == m.Name && (seen.State == kvmessage.MasterLeader || seen.State == kvmessage.MasterStandby)
		}
		if m.Peer != "" && m.Running() && !slices.ContainsFunc(status.Masters, votes) {
			return fmt.Errorf("%s has no vote", m.Name)
		}
	}
	return nil
}

func (c *Cluster) startMasters(ctx context.Context) error {
	for _, m := range c.Masters() {
		if !m.Running() {
			if err := m.Start(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}
