package dev

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/secure"
	"github.com/tandemkv/tandem/kvmessage"
)

const (
	pollEvery     = 50 * time.Millisecond
	pollTimeout   = 2 * time.Second
	complainEvery = 5 * time.Second
)

// Summary describes a cluster whose slaves have all joined.
type Summary struct {
	Dir    string
	Addr   string   // where clients reach the master
	Master *Process // nil when joining
	Slaves []Slave
}

// Slave is a slave that has joined.
type Slave struct {
	Process
	ID kvmessage.SlaveID
}

// awaitReady waits until the cluster can be used or ctx ends, and says now and
// then what it is waiting for.
func (c *cluster) awaitReady(ctx context.Context, registration string) (Summary, bool) {
	for complained := time.Now(); ctx.Err() == nil; sleep(ctx, pollEvery) {
		summary, err := c.survey(ctx, registration)
		if err == nil {
			return summary, true
		}
		if time.Since(complained) >= complainEvery {
			complained = time.Now()
			c.Log.Warn().Msgf("still waiting: %v", err)
		}
	}
	return Summary{}, false
}

// survey describes the cluster, or says why it is not ready.
func (c *cluster) survey(ctx context.Context, registration string) (Summary, error) {
	var processes []Process
	staying := c.roster.staying()
	for _, s := range c.slaves {
		if !slices.ContainsFunc(staying, func(e entry) bool { return e.Name == s.name }) {
			continue
		}
		p := s.describe()
		if p.Addr == "" {
			return Summary{}, fmt.Errorf("%s is not listening", s.name)
		}
		processes = append(processes, p)
	}

	status, err := c.askStatus(ctx, registration)
	if err != nil {
		return Summary{}, err
	}
	summary := Summary{Dir: c.roster.dir, Addr: status.Leader}
	if c.master != nil {
		summary.Master = new(c.master.describe())
	}
	summary.Slaves, err = joined(status, processes)
	return summary, err
}

// askStatus asks at the registration port, the only one that a joining run knows.
func (c *cluster) askStatus(ctx context.Context, registration string) (kvmessage.Status, error) {
	asNode := c.Secure.Network(host.Host{}.OrReal().Net, secure.Nodes)
	kv, err := client.New([]string{registration}, client.WithTimeout(pollTimeout), client.WithDialer(asNode.Dial))
	if err != nil {
		return kvmessage.Status{}, err
	}
	defer kv.Close()
	return kv.Status(ctx)
}

// joined finds the processes in the status of a cluster that takes writes.
func joined(status kvmessage.Status, processes []Process) ([]Slave, error) {
	if status.Health == kvmessage.HealthUnavailable {
		return nil, fmt.Errorf("the cluster is unavailable: %s", status.Reason)
	}
	slaves := make([]Slave, len(processes))
	for i, p := range processes {
		at := slices.IndexFunc(status.Slaves, func(s kvmessage.SlaveStatus) bool {
			return s.Addr == p.Addr && s.State == kvmessage.SlaveReady
		})
		if at < 0 {
			return nil, fmt.Errorf("%s has not joined, or is catching up", p.Name)
		}
		slaves[i] = Slave{Process: p, ID: status.Slaves[at].ID}
	}
	if status.Moving {
		return nil, errors.New("data is being moved")
	}
	return slaves, nil
}
