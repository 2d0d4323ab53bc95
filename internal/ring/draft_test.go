package ring

import (
	"encoding/json"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// history is a ring under random changes, and a model of who has the records of some
// hashes. A replica has them if it had them, or has finished a copy that it began while
// it was a replica and has been one ever since.
type history struct {
	*Ring
	before  *Ring
	removed []uint64 // by the last change
	watched []uint64
	copies  []copying
}

type copying struct {
	CatchUp
	unbroken []uint64 // the watched hashes whose every write the slave has received since
}

func (h *history) anyMember(t *rapid.T) uint64 {
	return rapid.SampledFrom(h.Members).Draw(t, "member").ID
}

// change makes the next ring, and returns the copy that has completed in it, if any.
func (h *history) change(t *rapid.T) (done copying) {
	d := h.Draft()
	h.removed = nil
	switch id := h.anyMember(t); rapid.SampledFrom([]string{
		"admit", "remove", "readmit", "leave", "move", "policy", "complete", "complete",
	}).Draw(t, "change") {
	case "admit":
		m := member(points().Draw(t, "id"))
		if _, taken := d.Member(m.ID); !taken {
			d.Admit(m)
		}
	case "remove":
		if len(d.Members) > 1 {
			d.Remove(id)
			h.removed = []uint64{id}
		}
	case "readmit":
		d.Remove(id)
		d.Admit(member(id))
		h.removed = []uint64{id}
	case "leave":
		d.Update(id, func(m *Member) { m.Leaving = !m.Leaving })
	case "move":
		if to := points().Draw(t, "position"); !slices.ContainsFunc(d.Members, func(m Member) bool { return m.Position == to }) {
			d.Update(id, func(m *Member) { m.Position = to })
		}
	case "policy":
		d.Replicas = rapid.IntRange(1, MaxReplicas).Draw(t, "replicas")
		d.Placement = rapid.SampledFrom([]Placement{Successor, Symmetric}).Draw(t, "placement")
	case "complete":
		if len(h.copies) > 0 {
			done = h.copies[len(h.copies)-1-rapid.IntRange(0, len(h.copies)-1).Draw(t, "age")]
			d.Complete(done.CatchUp)
		}
	}
	if !slices.ContainsFunc(d.Members, func(m Member) bool { return !m.Leaving }) {
		d.Members[0].Leaving = false
	}
	h.before, h.Ring = h.Ring, d.Finish()

	for i, c := range h.copies {
		h.copies[i].unbroken = slices.DeleteFunc(slices.Clone(c.unbroken), func(hash uint64) bool {
			return slices.Contains(h.removed, c.Slave) || !h.RangeOf(hash).Holds(c.Slave)
		})
	}
	for _, m := range h.Members {
		lacking := h.Where(func(rg Range) bool { return rg.Holds(m.ID) && !rg.InSync(m.ID) })
		if len(lacking) > 0 {
			unbroken := slices.DeleteFunc(slices.Clone(h.watched), func(hash uint64) bool { return !lacking.Contains(hash) })
			h.copies = append(h.copies, copying{CatchUp{Slave: m.ID, Epoch: h.Epoch, Arcs: lacking}, unbroken})
		}
	}
	return done
}

// afterEachChange checks a rule all through random histories.
func afterEachChange(t *testing.T, check func(t *rapid.T, h *history, done copying)) {
	rapid.Check(t, func(t *rapid.T) {
		h := &history{Ring: form(Successor, 2, rapid.SliceOfNDistinct(points(), 1, 5, rapid.ID).Draw(t, "ids")...)}
		for i := range uint64(16) {
			h.watched = append(h.watched, i<<60-1, i<<60, i<<60+1, i<<60+1<<59)
		}
		for range rapid.IntRange(1, 25).Draw(t, "changes") {
			check(t, h, h.change(t))
		}
	})
}

func TestRangesCoverTheRingOnceAndNameOnlyMembers(t *testing.T) {
	afterEachChange(t, func(t *rapid.T, h *history, _ copying) {
		var share float64
		for i, rg := range h.Ranges {
			share += h.Arc(i).Share()
			require.True(t, i == 0 || h.Ranges[i-1].End < rg.End)
			require.NotEmpty(t, rg.Replicas)
			seen := map[uint64]bool{}
			for _, replica := range rg.Replicas {
				_, known := h.Member(replica.ID)
				require.True(t, known && !seen[replica.ID])
				seen[replica.ID] = true
			}
		}
		require.InDelta(t, 1, share, 1e-9)
	})
}

func TestOldReplicasStayUntilAllWantedOnesAreInSync(t *testing.T) {
	afterEachChange(t, func(t *rapid.T, h *history, _ copying) {
		for _, hash := range edges(h.before, h.Ring) {
			now := h.RangeOf(hash)
			arrived := !slices.ContainsFunc(h.Wanted(hash), func(id uint64) bool { return !now.InSync(id) })
			for _, id := range h.before.RangeOf(hash).Sources() {
				if !slices.Contains(h.removed, id) {
					require.True(t, now.InSync(id) || arrived, "slave %d, hash %d", id, hash)
					require.NotEmpty(t, now.Sources(), "hash %d has lost its last copy", hash)
				}
			}
		}
	})
}

func TestReplicaComesInSyncOnlyByACopyDuringWhichItMissedNoWrite(t *testing.T) {
	afterEachChange(t, func(t *rapid.T, h *history, done copying) {
		for _, hash := range h.watched {
			for _, id := range h.RangeOf(hash).Sources() {
				kept := h.before.RangeOf(hash).InSync(id) && !slices.Contains(h.removed, id)
				require.True(t, kept || id == done.Slave && slices.Contains(done.unbroken, hash), "slave %d, hash %d", id, hash)
			}
		}
	})
}

func TestRingConvergesOnTheWantedReplicas(t *testing.T) {
	afterEachChange(t, func(t *rapid.T, h *history, _ copying) {
		r := settle(h.Ring)
		require.True(t, r.Settled())
		for _, hash := range edges(h.Ring) {
			require.Equal(t, r.Wanted(hash), r.RangeOf(hash).Sources())
		}
		require.LessOrEqual(t, len(r.Ranges), len(r.Members)*r.Replicas, "old borders pile up")
	})
}

func TestDraftLeavesItsRingUntouched(t *testing.T) {
	r := next(form(Successor, 2, 10, 20, 30), func(d *Draft) { d.Admit(member(15)) })
	before, err := json.Marshal(r)
	require.NoError(t, err)
	next(r, func(d *Draft) {
		d.Complete(catchUp(r, 15))
		d.Update(20, func(m *Member) { m.Position = 5 })
		d.Remove(10)
	})
	after, err := json.Marshal(r)
	require.NoError(t, err)
	require.JSONEq(t, string(before), string(after))
}

func TestReplicaDroppedAndAddedAgainIsNotCoveredByItsOldCatchUp(t *testing.T) {
	r := next(form(Successor, 1, 10, 30), func(d *Draft) { d.Admit(member(20)) })
	old := catchUp(r, 20)
	require.True(t, old.Covers(r.RangeOf(15)))

	r = next(r, func(d *Draft) { d.Admit(member(17)) })
	require.False(t, r.RangeOf(15).Holds(20))
	r = next(r, func(d *Draft) { d.Remove(17) })
	r = next(r, func(d *Draft) { d.Complete(old) })
	require.Equal(t, []uint64{30}, r.RangeOf(15).Sources())
	require.Equal(t, []uint64{20}, r.RangeOf(18).Sources(), "this part it has held throughout")
}

func TestCatchUpOfOneRangeDoesNotSpreadToItsNeighbour(t *testing.T) {
	r := next(form(Successor, 1, 10, 20, 30), func(d *Draft) { d.Remove(20); d.Remove(30); d.Admit(member(25)) })
	r = next(r, func(d *Draft) { d.Complete(CatchUp{Slave: 25, Epoch: r.Epoch, Arcs: Arcs{{20, 25}}}) })
	require.True(t, r.RangeOf(22).InSync(25))
	require.False(t, r.RangeOf(15).InSync(25))
}
