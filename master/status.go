package master

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/commit"
	"github.com/tandemkv/tandem/master/internal/metrics"
	"github.com/tandemkv/tandem/master/internal/roster"
)

// usageTimeout is how long a status waits for a slave's figures.
const usageTimeout = time.Second

func (l *leader) Status(ctx context.Context) kvmessage.Status {
	at := l.roster.Snapshot()
	usages, mute := l.usages(ctx, at), ""
	status := kvmessage.Status{
		Epoch: at.Ring.Epoch, Term: l.term, Replicas: l.policy.Replicas, Placement: string(l.policy.Placement),
		Leader: l.addr, Unsettled: l.ledger.Unsettled(), Slaves: []kvmessage.SlaveStatus{},
		Moving: !at.Ring.Settled() || at.Ring.Replicas != l.policy.Replicas || at.Ring.Placement != l.policy.Placement,
	}
	if l.seat != nil {
		status.Masters = l.masters()
	}
	for i, m := range at.Ring.Members {
		slave := kvmessage.SlaveStatus{
			ID: kvmessage.SlaveID(m.ID), Name: m.Name, Addr: m.Addr, State: slaveState(at, m),
			Position: m.Position, Share: at.Ring.Held(m.ID).Share(), Copy: l.mover.Progress(m.Participant),
		}
		if session := at.Sessions[m.ID]; session != nil {
			slave.Addr = session.Addr
		}
		if usage := usages[i]; usage != nil {
			slave.Keys, slave.Used, slave.Allocated, slave.InDoubt = usage.Keys, usage.Used, usage.Allocated, usage.InDoubt
			status.Moving = status.Moving || m.Leaving || usage.Swept != at.Ring.Epoch
		} else if at.Sessions[m.ID] != nil { // for all that is known, it has yet to drop its old ranges
			status.Moving, mute = true, fmt.Sprintf("slave %d has not reported its figures in time", m.ID)
		}
		status.Slaves = append(status.Slaves, slave)
	}
	if status.Health, status.Reason = kvmessage.HealthUnavailable, l.unavailability(at); status.Reason != "" {
		return status
	}
	if status.Health, status.Reason = kvmessage.HealthDegraded, cmp.Or(mute, degradation(&status)); status.Reason == "" {
		status.Health = kvmessage.HealthOK
	}
	return status
}

func (l *leader) Ready() error {
	if why := l.unavailability(l.roster.Snapshot()); why != "" {
		return errors.New(why)
	}
	return nil
}

func (l *leader) describe() metrics.Cluster {
	return metrics.Cluster{
		Snapshot: l.roster.Snapshot(), Term: l.term, Replicas: l.policy.Replicas,
		Ready: l.Ready() == nil, Unsettled: l.ledger.Unsettled(), Cache: l.view.Stats(),
	}
}

// usages asks every member at once. That of one which does not answer is nil.
func (l *leader) usages(ctx context.Context, at *roster.Snapshot) []*link.Usage {
	ctx, cancel := host.WithTimeout(ctx, l.cfg.Host.Clock, usageTimeout)
	defer cancel()
	usages := make([]*link.Usage, len(at.Ring.Members))
	var group sync.WaitGroup
	for i, m := range at.Ring.Members {
		if session := at.Sessions[m.ID]; session != nil {
			group.Go(func() {
				if usage, err := session.Usage(ctx, 2*usageTimeout); err == nil {
					usages[i] = &usage
				}
			})
		}
	}
	group.Wait()
	return usages
}

func slaveState(at *roster.Snapshot, m ring.Member) kvmessage.SlaveState {
	switch {
	case at.Sessions[m.ID] == nil:
		return kvmessage.SlaveDown
	case m.Leaving:
		return kvmessage.SlaveLeaving
	case at.Ring.Lacks(m.ID):
		return kvmessage.SlaveCatchingUp
	}
	return kvmessage.SlaveReady
}

// unavailability returns why some range cannot take writes, if one cannot.
func (l *leader) unavailability(at *roster.Snapshot) string {
	if err := l.Confirm(); err != nil {
		return err.Error()
	}
	if have := len(at.Ring.Members); have < l.policy.MinSlaves {
		return commit.TooFewSlaves(have+at.Waiting, l.policy.MinSlaves).Error()
	}
	for _, rg := range at.Ring.Ranges {
		for _, replica := range rg.Replicas {
			if why := at.Unfit[replica.ID]; why != "" {
				return fmt.Sprintf("slave %d: %s", replica.ID, why)
			} else if at.Sessions[replica.ID] == nil {
				return fmt.Sprintf("slave %d is down", replica.ID)
			}
		}
		if len(rg.Sources()) == 0 {
			return "a range has lost its last copy, and is being rebuilt from what is left"
		}
	}
	if !l.ledger.Recovered() {
		return commit.ErrRecovering.Error()
	}
	return ""
}

// degradation returns why a cluster that takes writes is not all that it should be.
func degradation(status *kvmessage.Status) string {
	switch {
	case status.Moving:
		return "data is moving"
	case len(status.Slaves) < status.Replicas:
		return fmt.Sprintf("%d replicas need as many slaves, and there are %d", status.Replicas, len(status.Slaves))
	}
	return ""
}
