package sim

import (
	"errors"
	"math"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/tuning"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/audit"
	"github.com/tandemkv/tandem/tests/internal/history"
)

// What follows serves the staged runs. In those, sleeping lets virtual time pass, to
// give a server every chance to do what it must not.

// staged returns the settings of evenly spaced slaves, two replicas and no cache.
func staged(slaves int, changes ...func(*settings)) settings {
	s := settings{
		Seed: 1, Replicas: 2, MinSlaves: 2, Placement: "successor",
		FailAfter: time.Second, OpTimeout: 3 * time.Second,
		Master:  tuning.Master{CopyPage: 4},
		Slave:   tuning.Slave{SegmentSize: 1 << 10, CheckpointBytes: 2 << 10},
		Latency: 200 * time.Microsecond, SyncTime: 4 * time.Millisecond,
	}
	for i := range slaves {
		s.IDs = append(s.IDs, kvmessage.SlaveID(i+1)*(math.MaxUint64/kvmessage.SlaveID(slaves)))
	}
	for _, change := range changes {
		change(&s)
	}
	return s
}

// patient lets an operation time out long before a silent link is given up.
func patient(s *settings) { s.FailAfter, s.OpTimeout = 20*time.Second, time.Second }

func oneReplica(s *settings) { s.Replicas, s.MinSlaves = 1, 1 }

func cached(s *settings) { s.CacheSize = 1 << 20 }

// variants runs a test for each named value.
func variants[T any](t *testing.T, values map[string]T, test func(*testing.T, T)) {
	t.Parallel()
	for name, value := range values {
		t.Run(name, func(t *testing.T) { test(t, value) })
	}
}

// pair returns the first two slaves, and a key that has been written to just those.
func (w *world) pair() (primary, successor *node, key string) {
	primary, successor = w.slaves()[0], w.slaves()[1]
	key = keyOn(w.awaitHealth(), primary, successor)
	w.put(key)
	w.awaitSettled()
	return primary, successor, key
}

// fill writes the first count keys.
func (w *world) fill(count int) (keys []string) {
	for i := range count {
		keys = append(keys, history.Key(i))
	}
	w.put(keys...)
	w.awaitSettled()
	return keys
}

// put makes writes that must succeed.
func (w *world) put(keys ...string) {
	w.t.Helper()
	for _, key := range keys {
		require.NoError(w.t, w.user.Put(w.ctx, key, 50).Err)
	}
}

// del makes deletes that must succeed.
func (w *world) del(keys ...string) {
	w.t.Helper()
	for _, key := range keys {
		require.NoError(w.t, w.user.Del(w.ctx, key).Err)
	}
}

// get makes reads that must be answered. The audit judges the answers.
func (w *world) get(keys ...string) {
	w.t.Helper()
	for _, key := range keys {
		r := w.user.Get(w.ctx, key)
		require.NotEqual(w.t, history.Failed, r.Outcome, r.Err)
	}
}

// begin makes a request in the background.
func (w *world) begin(request func() history.Request) (result func() history.Request) {
	done := make(chan history.Request, 1)
	w.tasks.Go(func() { done <- request() })
	return func() history.Request { return <-done }
}

func (w *world) beginPut(key string) (result func() history.Request) {
	return w.begin(func() history.Request { return w.user.Put(w.ctx, key, 50) })
}

func (w *world) beginGet(key string) (result func() history.Request) {
	return w.begin(func() history.Request { return w.user.Get(w.ctx, key) })
}

// holding sets a trap that keeps back the next message of a kind.
func (w *world) holding(kind kvmessage.Type, from, to *node) *trap {
	return w.trap(w.sending(kind, from, to), 0, w.hold)
}

// losing sets a trap that keeps back the next message of a kind, never to deliver it.
func (w *world) losing(kind kvmessage.Type, from, to *node) *trap {
	return w.trap(w.sending(kind, from, to), 0, func(at site) func() {
		w.hold(at)
		return at.pipe.Connection.Reset
	})
}

// counting counts the writes, from now on, that carry a kind of message.
func (w *world) counting(kind kvmessage.Type, to *node) *atomic.Int64 {
	var count atomic.Int64
	w.sending(kind, nil, to)(func(site) { count.Add(1) })
	return &count
}

// awaitFailure returns the error with which a server exits.
func (w *world) awaitFailure(n *node) error {
	w.t.Helper()
	require.NoError(w.t, audit.Until(w.ctx, func() error {
		if n.lastFailure() == nil {
			return errors.New(n.name + " is still running")
		}
		return nil
	}))
	return n.lastFailure()
}
