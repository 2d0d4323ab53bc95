package sim

import (
	"context"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/tests/internal/history"
)

// medley runs transactions, ordered queries and keys that expire until it is stopped.
func (w *world) medley(timeout time.Duration) (stop func()) {
	m := history.Medley{Pause: 100 * time.Millisecond, Clock: w.masterClock}
	require.NoError(w.t, m.Prepare(w.ctx, w.user))
	store := w.connect(w.masterAddrs(clientPort), client.WithConnections(2), client.WithTimeout(timeout))
	return w.background(func(ctx context.Context) { m.Run(ctx, w.history, store, w.current().Seed) })
}

// masterClock allows for drift since the run began. Each new master starts without any,
// so its clock is behind that of a fast one before it.
func (w *world) masterClock() (earliest, latest time.Time) {
	now := time.Now().Add(w.master().skew.Offset)
	var slowest, fastest time.Duration
	for _, n := range w.masters {
		drift := time.Duration(n.skew.Drift * float64(w.elapsed()))
		slowest, fastest = min(slowest, drift), max(fastest, drift)
	}
	return now.Add(slowest), now.Add(fastest)
}
