package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
)

func (w *world) scan(options ...client.ScanOption) (keys []string) {
	w.t.Helper()
	for record, err := range w.admin.Scan(w.ctx, client.Range{}, options...) {
		require.NoError(w.t, err)
		keys = append(keys, record.Key)
	}
	return keys
}

// requireStore asks every ordered query of a store that must have just these keys.
func (w *world) requireStore(keys []string) {
	w.t.Helper()
	keys = slices.Sorted(slices.Values(keys))
	require.Equal(w.t, keys, w.scan())
	backwards := w.scan(client.Reverse())
	slices.Reverse(backwards)
	require.Equal(w.t, keys, backwards)

	first, err := w.admin.First(w.ctx, client.Range{})
	require.NoError(w.t, err)
	require.Equal(w.t, keys[0], first.Key)
	last, err := w.admin.Last(w.ctx, client.Range{})
	require.NoError(w.t, err)
	require.Equal(w.t, keys[len(keys)-1], last.Key)
	count, err := w.admin.Count(w.ctx, client.Range{})
	require.NoError(w.t, err)
	require.EqualValues(w.t, len(keys), count)
}

func TestAScanSeesAWriteWhoseCommitHasNotReachedThePrimary(t *testing.T) {
	simulate(t, staged(2, patient), func(w *world) {
		a := w.slaves()[0]
		keys := keysOn(w.awaitHealth(), 2, a)
		w.put(keys[0])
		w.awaitSettled()
		commit := w.holding(kvmessage.Commit, nil, a)
		w.put(keys[1])
		time.AfterFunc(100*time.Millisecond, commit.wait())
		w.requireStore(keys)
	})
}

func TestAScanSkipsNothingWhereOneSlaveHasMostOfTheKeys(t *testing.T) {
	simulate(t, staged(4, func(s *settings) { s.Slave.CheckpointBytes = 16 << 10 }), func(w *world) {
		// Both slaves have more than their share of a first page, and one's reaches further.
		status := w.awaitHealth()
		keys := keysOn(status, 130, w.slaves()[0])
		for i, key := range keysOn(status, 220, w.slaves()[2]) {
			if i%2 == 0 {
				keys = append(keys, key)
			}
		}
		w.put(keys...)
		w.requireStore(keys)
	})
}

func TestOrderedQueriesStayRight(t *testing.T) {
	variants(t, map[string]func(*world) (end func()){
		"while a slave is down":   func(w *world) func() { return w.slaves()[0].kill() },
		"while a slave is silent": func(w *world) func() { return w.slaves()[0].pause() },
		"while a copy is half made": func(w *world) func() {
			install := w.trap(w.sending(link.Install, nil, nil), 1, w.hold)
			w.addSlave(w.slaves()[0].id - 1)
			return install.wait()
		},
	}, func(t *testing.T, disturb func(*world) func()) {
		simulate(t, staged(3, func(s *settings) { s.FailAfter, s.OpTimeout = 20*time.Second, 9*time.Second }), func(w *world) {
			keys := w.fill(60)
			end := disturb(w)
			w.requireStore(keys)
			end()
		})
	})
}

func TestAScanFailsRatherThanLeaveOutARange(t *testing.T) {
	simulate(t, staged(2, oneReplica), func(w *world) {
		w.fill(20)
		defer w.slaves()[0].kill()()
		_, err := w.admin.First(w.ctx, client.Range{})
		require.ErrorIs(w.t, err, client.ErrFailed)
		_, err = w.admin.Count(w.ctx, client.Range{})
		require.ErrorIs(w.t, err, client.ErrFailed)
	})
}
