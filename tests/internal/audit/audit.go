// Package audit judges a cluster once the faults have stopped. It knows the cluster
// only as a client does, so it serves simulated and real ones alike.
package audit

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/history"
)

const (
	patience     = 2 * time.Minute
	pollInterval = 50 * time.Millisecond
)

// Cluster is what an audit needs to know.
type Cluster struct {
	Masters []string
	Slaves  func() []kvmessage.SlaveID // those that are running
	Options []client.Option
}

// Until waits for condition to return nil, and gives up with its last complaint.
func Until(ctx context.Context, condition func() error) error {
	for deadline := time.Now().Add(patience); ; {
		err := condition()
		if err == nil {
			return nil
		}
		if ctx.Err() != nil || time.Now().After(deadline) {
			return fmt.Errorf("gave up waiting: %w", err)
		}
		time.Sleep(pollInterval)
	}
}

// Healthy returns an error unless just the given slaves hold all the copies there
// should be, in the right places.
func Healthy(status kvmessage.Status, slaves []kvmessage.SlaveID) error {
	var ready []kvmessage.SlaveID
	for _, s := range status.Slaves {
		if s.State == kvmessage.SlaveReady {
			ready = append(ready, s.ID)
		}
	}
	slices.Sort(ready)
	switch {
	case status.Health != kvmessage.HealthOK || status.Moving:
		return fmt.Errorf("the cluster is not healthy: %+v", status)
	case !slices.Equal(ready, slices.Sorted(slices.Values(slaves))):
		return fmt.Errorf("the running slaves are %v: %+v", slaves, status)
	}
	return nil
}

// AllMasters returns an error unless every master has a vote.
func AllMasters(status kvmessage.Status) error {
	for _, m := range status.Masters {
		if m.State != kvmessage.MasterLeader && m.State != kvmessage.MasterStandby {
			return fmt.Errorf("the master %s is %s", m.Name, m.State)
		}
	}
	return nil
}

// Settled is Healthy for a cluster in which no operation is open.
func Settled(status kvmessage.Status, slaves []kvmessage.SlaveID) error {
	if status.Unsettled > 0 || slices.ContainsFunc(status.Slaves, func(s kvmessage.SlaveStatus) bool { return s.InDoubt > 0 }) {
		return fmt.Errorf("operations are unsettled or in doubt: %+v", status)
	}
	return Healthy(status, slaves)
}

// Run checks that the cluster settles, that each key is on exactly its replicas and
// can be written, and that the history, with these last requests, keeps the promises.
func (c Cluster) Run(ctx context.Context, h *history.History) error {
	master, err := client.New(c.Masters, c.Options...)
	if err != nil {
		return err
	}
	defer master.Close()
	a := auditor{Cluster: c, master: master, recorded: h.Client(master), history: h, keys: h.Keys(), values: map[string]string{}}
	for _, step := range []func(context.Context) error{
		a.settle, a.awaitSweep, a.read, a.reckon, a.verify, a.scan, a.locate, a.write,
	} {
		if err = step(ctx); err != nil {
			break
		}
	}
	return errors.Join(h.Check(), err)
}

type auditor struct {
	Cluster
	master   *client.KVClient
	history  *history.History
	recorded history.Client
	keys     []string
	values   map[string]string // of the keys that exist
	status   kvmessage.Status
}

func (a *auditor) settle(ctx context.Context) error {
	return Until(ctx, func() (err error) {
		if a.status, err = a.master.Status(ctx); err != nil {
			return err
		}
		return errors.Join(Settled(a.status, a.Slaves()), AllMasters(a.status))
	})
}

func (a *auditor) read(ctx context.Context) error {
	for _, key := range a.keys {
		switch r := a.recorded.Get(ctx, key); r.Outcome {
		case history.Done:
			a.values[key] = r.Value
		case history.NotFound:
		default:
			return fmt.Errorf("a settled cluster cannot read %s: %w", key, r.Err)
		}
	}
	return nil
}

// reckon reads each group of keys in one transaction, so that its invariant is tested
// at the end.
func (a *auditor) reckon(ctx context.Context) error {
	for _, group := range a.history.Groups() {
		if r := a.recorded.Transact(ctx, group, nil); r.Err != nil {
			return fmt.Errorf("a settled cluster cannot commit a read of %v: %w", group, r.Err)
		}
	}
	return nil
}

func (a *auditor) scan(ctx context.Context) error {
	keys := slices.Sorted(maps.Keys(a.values))
	seen := 0
	for record, err := range a.master.Scan(ctx, client.Range{}) {
		if err != nil {
			return fmt.Errorf("a settled cluster cannot be scanned: %w", err)
		}
		if label := history.Label(record.Value); seen == len(keys) || record.Key != keys[seen] || label != a.values[record.Key] {
			return fmt.Errorf("record %d of a scan is %s = %s, in a store of %v", seen, record.Key, label, history.Values(a.values))
		}
		seen++
	}
	count, err := a.master.Count(ctx, client.Range{})
	if err != nil {
		return fmt.Errorf("a settled cluster cannot be counted: %w", err)
	}
	if seen != len(keys) || count != int64(len(keys)) {
		return fmt.Errorf("%d keys exist, a scan finds %d, and count says %d", len(keys), seen, count)
	}
	return nil
}

func (a *auditor) verify(ctx context.Context) error {
	result, err := a.master.Verify(ctx)
	if err != nil {
		return fmt.Errorf("a settled cluster cannot be verified: %w", err)
	}
	if result.Differing > 0 || result.Keys != int64(len(a.values)) {
		return fmt.Errorf("%d keys exist, and verify found %+v", len(a.values), result)
	}
	return nil
}

func (a *auditor) write(ctx context.Context) error {
	for _, key := range a.keys {
		if r := a.recorded.Put(ctx, key, 0); r.Err != nil {
			return fmt.Errorf("a settled cluster cannot write %s: %w", key, r.Err)
		}
	}
	return a.read(ctx)
}
