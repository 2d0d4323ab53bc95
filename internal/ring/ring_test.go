package ring

import (
	"math"
	"math/big"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/tandemkv/tandem/internal/kv"
)

func hashOf(name string) uint64 { return Hash(kv.UserKey([]byte(name))) }

func member(id uint64) Member { return Member{Participant: kv.Participant{ID: id}, Position: id} }

// form returns the ring of epoch 1.
func form(placement Placement, replicas int, ids ...uint64) *Ring {
	return next(&Ring{Replicas: replicas, Placement: placement}, func(d *Draft) {
		for _, id := range ids {
			d.Admit(member(id))
		}
	})
}

func next(r *Ring, edit func(*Draft)) *Ring {
	d := r.Draft()
	edit(d)
	return d.Finish()
}

// settle has every slave copy all that it lacks.
func settle(r *Ring) *Ring {
	return next(r, func(d *Draft) {
		for _, m := range r.Members {
			d.Complete(catchUp(r, m.ID))
		}
	})
}

func catchUp(r *Ring, id uint64) CatchUp { return CatchUp{Slave: id, Epoch: r.Epoch, Arcs: r.Held(id)} }

// points favours the hashes at which arithmetic goes wrong.
func points() *rapid.Generator[uint64] {
	return rapid.OneOf(rapid.Uint64(), rapid.Custom(func(t *rapid.T) uint64 {
		return rapid.Uint64Range(0, 15).Draw(t, "sixteenth")<<60 + rapid.Uint64Range(0, 2).Draw(t, "nudge") - 1
	}))
}

func TestHashIsTheFirstEightBytesOfTheNamesMD5(t *testing.T) {
	for name, want := range map[string]uint64{ // from RFC 1321
		"":               0xd41d8cd98f00b204,
		"a":              0x0cc175b9c0f1b6a8,
		"abc":            0x900150983cd24fb0,
		"message digest": 0xf96b697d7cb7938d,
	} {
		require.Equal(t, want, hashOf(name), "%q", name)
	}
}

func TestSuccessorTakesOverFromARemovedSlave(t *testing.T) {
	ananas, banana, citronella, dattel := hashOf("Ananas"), hashOf("Banana"), hashOf("Citronella"), hashOf("Dattel")
	lipsum, nes := hashOf("lipsum"), hashOf("nes")

	r := form(Successor, 2, ananas, banana, citronella, dattel)
	require.Equal(t, []uint64{citronella, banana}, r.RangeOf(lipsum).Sources())
	require.Equal(t, []uint64{ananas, citronella}, r.RangeOf(nes).Sources())

	r = next(r, func(d *Draft) { d.Remove(ananas) })
	require.Equal(t, []uint64{citronella, banana}, r.RangeOf(lipsum).Sources())
	require.Equal(t, []Replica{{ID: citronella, InSync: true}, {ID: banana, Since: 2}}, r.RangeOf(nes).Replicas)
	require.Equal(t, []uint64{citronella, banana}, settle(r).RangeOf(nes).Sources())
}

func TestPrimaryIsTheFirstSlaveAtOrAfterTheHashUnsigned(t *testing.T) {
	const low, middle, high = 10, 1 << 63, math.MaxUint64 - 10
	r := form(Successor, 2, high, low, middle)
	for hash, want := range map[uint64][]uint64{
		0:              {low, middle},
		low:            {low, middle},
		low + 1:        {middle, high},
		middle:         {middle, high},
		middle + 1:     {high, low},
		high:           {high, low},
		high + 1:       {low, middle},
		math.MaxUint64: {low, middle},
	} {
		require.Equal(t, want, r.RangeOf(hash).Sources(), "hash %d", hash)
	}
}

func TestSymmetricReplicaIsTheFirstUnchosenSlaveAfterItsPoint(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ids := rapid.SliceOfNDistinct(points(), 1, 8, rapid.ID).Draw(t, "ids")
		n := rapid.IntRange(1, MaxReplicas).Draw(t, "replicas")
		r := form(Symmetric, n, ids...)
		for _, hash := range append(edges(r), points().Draw(t, "hash")) {
			var want []uint64
			for i := range min(n, len(ids)) {
				offset := new(big.Int).Lsh(big.NewInt(int64(i)), 64)
				point := hash + offset.Div(offset, big.NewInt(int64(n))).Uint64()
				distances := []uint64{}
				for _, id := range ids {
					if !slices.Contains(want, id) {
						distances = append(distances, id-point)
					}
				}
				want = append(want, point+slices.Min(distances))
			}
			require.Equal(t, want, r.RangeOf(hash).Sources(), "hash %d", hash)
		}
	})
}

// edges returns the first and the last hash of every range.
func edges(rings ...*Ring) (hashes []uint64) {
	for _, r := range rings {
		for _, rg := range r.Ranges {
			hashes = append(hashes, rg.End, rg.End+1)
		}
	}
	return hashes
}

func TestArcExcludesItsStartAndIncludesItsEnd(t *testing.T) {
	for _, c := range []struct {
		arc     Arc
		on, off []uint64
		share   float64
	}{
		{Arc{0, 1 << 62}, []uint64{1, 1 << 62}, []uint64{0, 1<<62 + 1}, 0.25},
		{Arc{3 << 62, 1 << 62}, []uint64{3<<62 + 1, math.MaxUint64, 0, 1 << 62}, []uint64{3 << 62, 1<<62 + 1}, 0.5},
		{Arc{7, 7}, []uint64{6, 7, 8}, nil, 1},
	} {
		for _, hash := range slices.Concat(c.on, c.off) {
			require.Equal(t, slices.Contains(c.on, hash), c.arc.Contains(hash), "%v and %d", c.arc, hash)
		}
		require.InDelta(t, c.share, c.arc.Share(), 1e-9)
	}
}

func TestReadmittedSlaveIsAnotherParticipant(t *testing.T) {
	r := form(Successor, 2, 10, 20)
	old := r.Members[0].Participant
	require.True(t, r.Has(old))

	r = next(r, func(d *Draft) { d.Remove(10); d.Admit(member(10)) })
	require.False(t, r.Has(old))
	require.True(t, r.Has(kv.Participant{ID: 10, Admitted: 2}))
	require.Equal(t, []uint64{20}, r.RangeOf(10).Sources())
}

func TestNewIDSplitsTheWidestGap(t *testing.T) {
	require.EqualValues(t, uint64(10<<60), form(Successor, 2, 1<<60, 3<<60).Draft().NewID(0))
	require.EqualValues(t, 7<<60+5, form(Successor, 2, 1<<60, 13<<60).Draft().NewID(5))
}
