package chord

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/ring"
)

// network is nodes that call each other directly.
type network struct {
	members []Peer
	nodes   map[uint64]*Node
	dead    map[uint64]bool
}

func newNetwork(fingers bool, positions ...uint64) *network {
	w := &network{nodes: map[uint64]*Node{}, dead: map[uint64]bool{}}
	for _, position := range slices.Sorted(slices.Values(positions)) {
		w.members = append(w.members, Peer{ID: position, Position: position})
	}
	for _, m := range w.members {
		w.nodes[m.ID] = NewNode(fingers)
		w.nodes[m.ID].SetMembers(m, w.members)
	}
	return w
}

func (w *network) live() []Peer {
	return slices.DeleteFunc(slices.Clone(w.members), func(p Peer) bool { return w.dead[p.ID] })
}

// stabilize returns the most peers that any node has probed.
func (w *network) stabilize() (most int) {
	for _, m := range w.live() {
		most = max(most, len(w.nodes[m.ID].Stabilize(context.Background(), func(_ context.Context, p Peer) bool { return !w.dead[p.ID] })))
	}
	return most
}

// lookup returns the path, and how often a dead node was called.
func (w *network) lookup(from, hash uint64) (path []uint64, misses int, err error) {
	var forward func(Peer, Lookup) error
	forward = func(p Peer, l Lookup) error {
		if w.dead[p.ID] {
			misses++
			return errors.New("dead")
		}
		if failure := w.nodes[p.ID].Route(context.Background(), l, func(l Lookup) { path = l.Path }, forward); failure != nil {
			err = failure
		}
		return nil
	}
	unreachable := forward(Peer{ID: from}, Lookup{Hash: hash})
	return path, misses, cmp.Or(unreachable, err)
}

// sample checks random lookups against a plain search, and returns their mean hops and their misses.
func (w *network) sample(t *testing.T, random *rand.Rand, lookups int) (hops float64, misses int) {
	live := w.live()
	for i := range lookups {
		hash := random.Uint64()
		if i%10 == 0 { // at a member, or just beside one
			hash = w.members[random.IntN(len(w.members))].Position + random.Uint64N(3) - 1
		}
		path, missed, err := w.lookup(live[random.IntN(len(live))].ID, hash)
		require.NoError(t, err)
		owner := live[max(slices.IndexFunc(live, func(p Peer) bool { return p.Position >= hash }), 0)]
		require.Equal(t, owner.ID, path[len(path)-1], "hash %d", hash)
		hops, misses = hops+float64(len(path)-1)/float64(lookups), misses+missed
	}
	return hops, misses
}

func scaled(positions ...uint64) []uint64 {
	for i := range positions {
		positions[i] <<= 58
	}
	return positions
}

func TestTheTextbookRing(t *testing.T) {
	w := newNetwork(true, scaled(4, 11, 23, 30, 45, 60)...)
	for id, want := range map[uint64][]uint64{11: scaled(23, 23, 23, 23, 30, 45), 45: scaled(60, 60, 60, 60, 4, 23)} {
		for i, finger := range w.nodes[id<<58].Table().Fingers[58:] {
			require.Equal(t, want[i], finger.ID, "slave %d, finger %d", id, 58+i)
		}
	}
	path, _, err := w.lookup(11<<58, ring.Hash("uk16"))
	require.NoError(t, err)
	require.Equal(t, scaled(11, 45, 60, 4), path)
}

func TestSuccessorRoutingVisitsEverySlaveOnTheWay(t *testing.T) {
	w := newNetwork(false, scaled(4, 11, 23, 30, 45, 60)...)
	path, _, err := w.lookup(11<<58, ring.Hash("uk16"))
	require.NoError(t, err)
	require.Equal(t, scaled(11, 23, 30, 45, 60, 4), path)
}

func randomNetwork(random *rand.Rand, n int) *network {
	positions := make([]uint64, n)
	for i := range positions {
		positions[i] = random.Uint64()
	}
	return newNetwork(true, positions...)
}

func TestLookupsAmong1024SlavesAreShortAndSurviveAQuarterDying(t *testing.T) {
	const n = 1_024
	random := rand.New(rand.NewPCG(1, 1))
	w := randomNetwork(random, n)
	peers := w.stabilize()
	require.LessOrEqual(t, float64(peers), 3*math.Log2(n))
	hops, _ := w.sample(t, random, 5_000)
	require.LessOrEqual(t, hops, math.Log2(n)/2+1.5)
	t.Logf("%.2f hops on average, and at most %d peers", hops, peers)

	for _, i := range random.Perm(n)[:n/4] {
		w.dead[w.members[i].ID] = true
	}
	_, misses := w.sample(t, random, 200)
	require.Positive(t, misses, "before stabilization, lookups find the dead by themselves")
	w.stabilize()
	_, misses = w.sample(t, random, 5_000)
	require.Zero(t, misses)

	clear(w.dead)
	w.stabilize()
	w.sample(t, random, 5_000)
}

func TestEverySmallRingRoutesWithAnyOfItsSlavesDead(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	for n := 1; n <= 5; n++ {
		for dead := range 1<<n - 1 {
			w := randomNetwork(random, n)
			for i, m := range w.members {
				w.dead[m.ID] = dead>>i&1 == 1
			}
			w.sample(t, random, 30)
			w.stabilize()
			w.sample(t, random, 30)
		}
	}
}

func TestALookupAmongSlavesThatDisagreeEnds(t *testing.T) {
	// Each believes that the other is just ahead of it, and the owner beyond that.
	w := newNetwork(true, 1, 2, 3)
	w.nodes[1].SetMembers(Peer{1, 10}, []Peer{{1, 10}, {2, 20}, {3, 100}})
	w.nodes[2].SetMembers(Peer{2, 10}, []Peer{{2, 10}, {1, 20}, {3, 100}})
	_, _, err := w.lookup(1, 50)
	require.ErrorIs(t, err, errLoop)
}

func TestAnEvictedSlaveRoutesButOwnsNothing(t *testing.T) {
	w := newNetwork(true, 10, 30)
	w.nodes[20] = NewNode(true)
	w.nodes[20].SetMembers(Peer{20, 20}, w.members)
	path, _, err := w.lookup(20, 15)
	require.NoError(t, err)
	require.EqualValues(t, 30, path[len(path)-1])

	w.dead[10], w.dead[30] = true, true
	_, _, err = w.lookup(20, 15)
	require.ErrorIs(t, err, errAlone)
}
