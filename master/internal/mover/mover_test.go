package mover

import (
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/commit"
)

func catchingUp(t *testing.T, test func(*testing.T, *fixture)) { withRing(t, []uint64{3}, test) }

func TestReturningSlaveFetchesOnlyWhatItMissedDeletesIncluded(t *testing.T) {
	catchingUp(t, func(t *testing.T, f *fixture) {
		f.source.records = records{"ua": 1, "ue": 5, "uf": 6, "ug": 1, "uh": 1}
		f.target.records = records{"ua": 1, "ub": 1, "uc": 1, "ud": 1, "ue": 1, "ug": 1, "uh": 1, "uz": 9}
		p := f.pass()
		require.NoError(t, <-f.start(p))
		require.Equal(t, f.source.holds(), f.target.holds())
		require.EqualValues(t, 2, f.Progress(p.target).Fetched)
		require.EqualValues(t, 9, f.Progress(p.target).Compared)
		require.True(t, f.inSync())
	})
}

func TestCopyWaitsForAWriteOfItsKeyAndNeverReplacesIt(t *testing.T) {
	catchingUp(t, func(t *testing.T, f *fixture) {
		keys := []kv.Key{"ua", "ub"}
		f.source.records = records{"ua": 1, "ub": 1}
		require.NoError(t, f.Locks.Lock(t.Context(), keys))
		result := f.start(f.pass())
		require.Empty(t, f.target.holds())

		// The write commits, and the source has yet to apply it.
		f.View.Publish([]kv.Write{{Key: "ua", Record: record(2)}, {Key: "ub", Record: kv.Record{Version: 3}}})
		f.Locks.Unlock(keys)
		require.NoError(t, <-result)
		require.Equal(t, records{"ua": 2}, f.target.holds())
	})
}

func TestCopyBeginsOnlyWhenTheOperationsOfEarlierEpochsAreSettled(t *testing.T) {
	catchingUp(t, func(t *testing.T, f *fixture) {
		f.source.records = records{"ua": 1}
		go func() { _ = f.Ledger.Commit(t.Context(), []kv.Write{{Key: "ub"}}, func() {}) }()
		synctest.Wait()
		*f.at.Ring = *f.at.Ring.Draft().Finish()

		result := f.start(f.pass())
		require.Empty(t, f.target.holds())
		for _, word := range []kvmessage.Type{kvmessage.Ready, kvmessage.Ack} {
			for _, s := range []*slave{f.source, f.spare, f.target} {
				s.link.Receive(&kvmessage.KVMessage{Type: word, Ops: []uint64{uint64(kv.NewStamp(1, 1))}})
			}
		}
		require.NoError(t, <-result)
	})
}

func TestTargetThatLacksNothingMustStillSyncWithoutARestart(t *testing.T) {
	catchingUp(t, func(t *testing.T, f *fixture) {
		f.source.records, f.target.records, f.target.deaf = records{"ua": 1}, records{"ua": 1}, true
		p := f.pass()
		result := f.start(p)
		f.target.link.Detach()
		require.ErrorIs(t, <-result, commit.ErrStale)
		require.False(t, f.inSync())

		f.target = f.attach(f.target.id) // it has lost what it listed
		require.NoError(t, <-f.start(p))
		require.Equal(t, records{"ua": 1}, f.target.holds())
	})
}

func TestRangeIsCopiedOnlyFromAnInSyncReplicaThatIsUp(t *testing.T) {
	catchingUp(t, func(t *testing.T, f *fixture) {
		p := f.pass()
		delete(f.at.Sessions, f.source.id)
		require.Equal(t, map[uint64]ring.Arcs{f.spare.id: p.Arcs, f.target.id: p.Arcs}, p.askOf(f.at))

		delete(f.at.Sessions, f.spare.id)
		require.Empty(t, f.pass().Arcs)
		require.ErrorIs(t, <-f.start(p), commit.ErrStale)
		require.False(t, f.inSync())
	})
}

func TestRecordDamagedAtTheSourceIsCopiedFromAnotherReplica(t *testing.T) {
	catchingUp(t, func(t *testing.T, f *fixture) {
		f.source.records, f.spare.records = records{"ua": damaged}, records{"ua": 1}
		require.NoError(t, <-f.start(f.pass()))
		require.Equal(t, records{"ua": 1}, f.target.holds())
		require.Len(t, f.damaged, 1)
	})
}

func TestRecordWithNoSoundCopyKeepsOnlyItsOwnRangeOutOfSync(t *testing.T) {
	catchingUp(t, func(t *testing.T, f *fixture) {
		f.source.records, f.spare.records = records{"ua": damaged, "ub": 1}, records{"ua": damaged, "ub": 1}
		require.NoError(t, <-f.start(f.pass()))
		require.Equal(t, records{"ub": 1}, f.target.holds())
		r := f.Roster.Snapshot().Ring
		for _, rg := range r.Ranges {
			require.Equal(t, rg.End != r.RangeOf(ring.Hash("ua")).End, rg.InSync(f.target.id))
		}
	})
}

func TestAcceptedLossKeepsTheNewestSurvivingRecordOfEachKey(t *testing.T) {
	withRing(t, []uint64{1, 2, 3}, func(t *testing.T, f *fixture) {
		f.source.records = records{"ua": 3, "ub": 1, "uc": 1}
		f.spare.records = records{"ua": 1, "ub": 3, "ud": damaged}
		f.target.records = records{"ua": 2, "uc": 3, "ud": 1, "ue": damaged}
		require.NoError(t, <-f.start(f.pass()))
		require.Equal(t, records{"ua": 3, "ub": 3, "uc": 3, "ud": 1}, f.target.holds())
		require.True(t, f.inSync())
	})
}

func TestSalvageWaitsForEveryMember(t *testing.T) {
	withRing(t, []uint64{1, 2, 3}, func(t *testing.T, f *fixture) {
		delete(f.at.Sessions, f.spare.id)
		require.Empty(t, f.pass().Arcs)
	})
}

func TestVerifyReportsDifferencesRepairsDamageAndPassesOverAWriteOnItsWay(t *testing.T) {
	catchingUp(t, func(t *testing.T, f *fixture) {
		f.source.records = records{"uarriving": 2, "udamaged": damaged, "uequal": 1, "umissing": 1, "ustale": 2}
		f.spare.records = records{"uarriving": 1, "udamaged": 1, "uequal": 1, "ustale": 1}
		f.View.Publish([]kv.Write{{Key: "uarriving", Record: record(2)}})
		var keys int64
		var differing []string
		for after, more := kv.Key(""), true; more; more = after != "" {
			page, err := f.Verify(t.Context(), after)
			require.NoError(t, err)
			for _, d := range page.Differences {
				differing = append(differing, d.Key)
			}
			keys, after = keys+page.Keys, kv.Key(page.Next)
		}
		require.EqualValues(t, 5, keys)
		require.Equal(t, []string{`"damaged"`, `"missing"`, `"stale"`}, differing)
		require.EqualValues(t, 1, f.source.holds()["udamaged"])

		delete(f.at.Sessions, f.spare.id)
		_, err := f.Verify(t.Context(), "")
		require.ErrorContains(t, err, "slave 2 is down")
	})
}
