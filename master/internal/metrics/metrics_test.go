package metrics

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/master/internal/door"
	"github.com/tandemkv/tandem/master/internal/peer"
	"github.com/tandemkv/tandem/master/internal/roster"
)

// emptyStore has no key and nothing at hand, and ends every commit with err.
type emptyStore struct {
	door.Store
	err error
}

func (emptyStore) Peek(kv.Key) (kv.Record, bool)                      { return kv.Record{}, false }
func (emptyStore) Get(context.Context, kv.Key) (kv.Record, error)     { return kv.Record{}, nil }
func (s emptyStore) Commit(context.Context, kv.Txn) (kv.Stamp, error) { return 0, s.err }

// counts returns the counters above zero, by the values of their labels.
func counts(t *testing.T, registry *prometheus.Registry) map[string]float64 {
	families, err := registry.Gather()
	require.NoError(t, err)
	found := map[string]float64{}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			if n := m.GetCounter().GetValue(); n > 0 {
				labels := m.GetLabel()
				found[labels[0].GetValue()+" "+labels[1].GetValue()+" "+labels[2].GetValue()] = n
			}
		}
	}
	return found
}

func TestAWriteIsCountedByItsOutcome(t *testing.T) {
	for outcome, err := range map[string]error{
		"ok": nil, "not-found": kv.ErrNotFound, "conflict": &kv.Conflict{Key: "uk"}, "invalid": kv.ErrEmptyKey,
		"too-large": kv.ErrValueTooLarge, "failed": errors.New("no"), "unknown": fmt.Errorf("late: %w", kv.ErrOutcomeUnknown),
	} {
		registry := prometheus.NewRegistry()
		_, got := NewRequests(registry).Door("http")(emptyStore{err: err}).Commit(t.Context(), kv.Txn{})
		require.Equal(t, err, got)
		require.Equal(t, map[string]float64{"http write " + outcome: 1}, counts(t, registry))
	}
}

func TestAReadThatIsNotAtHandCountsOnceAndTermsAddUp(t *testing.T) {
	registry := prometheus.NewRegistry()
	measured := NewRequests(registry).Door("http")
	for range 2 {
		s := measured(emptyStore{})
		s.Peek("uk")
		_, err := s.Get(t.Context(), "uk")
		require.NoError(t, err)
	}
	require.Equal(t, map[string]float64{"http read not-found": 2}, counts(t, registry))
}

func TestARangeIsShortUnlessEnoughReplicasAreUpAndInSync(t *testing.T) {
	replica := func(id uint64, inSync bool) (r ring.Replica) {
		r.ID, r.InSync = id, inSync
		return r
	}
	c := Cluster{Replicas: 2, Snapshot: &roster.Snapshot{
		Sessions: map[uint64]*peer.Session{1: {}, 2: {}},
		Ring: &ring.Ring{Ranges: []ring.Range{
			{Replicas: []ring.Replica{replica(1, true), replica(2, true), replica(3, false)}},
			{Replicas: []ring.Replica{replica(1, true), replica(2, false)}},
			{Replicas: []ring.Replica{replica(1, true), replica(3, true)}},
			{Replicas: []ring.Replica{replica(1, true)}},
		}},
	}}
	require.Equal(t, 3, c.shortRanges())
}
