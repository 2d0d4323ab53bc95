package ring

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestBalanceEvensOutTheRecordsAndThenMovesNothing(t *testing.T) {
	for name, skew := range map[string]func(uint64) uint64{
		"uniform": func(hash uint64) uint64 { return hash },
		"skewed":  func(hash uint64) uint64 { return hash >> (hash % 4) },
	} {
		for _, placement := range []Placement{Successor, Symmetric} {
			t.Run(fmt.Sprint(name, " ", placement), func(t *testing.T) {
				random := rand.New(rand.NewPCG(1, 2))
				var census Census
				hashes := make([]uint64, 40_000)
				for i := range hashes {
					hashes[i] = skew(random.Uint64())
					census.Count(hashes[i])
				}
				// fullest counts the records themselves, where Imbalance estimates.
				fullest := func(r *Ring) float64 {
					held, most := map[uint64]int{}, 0
					for _, hash := range hashes {
						for _, replica := range r.RangeOf(hash).Replicas {
							held[replica.ID]++
							most = max(most, held[replica.ID])
						}
					}
					return float64(most*len(r.Members)) / float64(r.Replicas*len(hashes))
				}

				r := form(placement, 2, 1, 2, 3, 1<<50, 1<<60, 2<<60, 9<<60, 15<<60)
				require.Greater(t, fullest(r), 1.5)
				require.InEpsilon(t, fullest(r), r.Imbalance(&census), 0.02)

				r = settle(next(r, func(d *Draft) { require.Positive(t, d.Balance(&census)) }))
				require.InEpsilon(t, fullest(r), r.Imbalance(&census), 0.02)
				// Only primaries are evened out. Symmetric replicas lie across the ring from
				// theirs, so they follow only if the hashes are uniform, as MD5's are.
				if name == "uniform" || placement == Successor {
					require.Less(t, fullest(r), 1.05)
				}
				require.Zero(t, r.Draft().Balance(&census))
			})
		}
	}
}

func TestBalanceMovesOnlyTheSlaveThatIsOutOfPlace(t *testing.T) {
	d := form(Successor, 2, 1<<60, 5<<60, 6<<60, 13<<60).Draft()
	require.Equal(t, 1, d.Balance(&Census{}))
	m, _ := d.Member(6 << 60)
	require.InEpsilon(t, float64(9<<60), float64(m.Position), 1e-6)
}
