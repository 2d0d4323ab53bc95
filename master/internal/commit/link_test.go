package commit

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
)

// commitOnAB commits a write to a and b, who have yet to hear of it.
func (f *cluster) commitOnAB(sequence uint64) {
	f.t.Helper()
	w := f.put(a)
	f.a.ready(sequence)
	f.b.ready(sequence)
	require.NoError(f.t, w.outcome())
}

// install copies a record under the first ring.
func (f *cluster) install(slave uint64) *call {
	return f.start(func(ctx context.Context, unlock func()) error {
		return f.Install(ctx, slave, 1, []kv.Write{{Key: keyOf(a)}}, unlock)
	})
}

func TestDecisionGoesAheadOfWhateverIsSentNext(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		f.commitOnAB(1)
		f.commitOnAB(2)
		f.install(a)
		f.commitOnAB(4)
		f.change(func(*ring.Draft) {})
		elapse(decisionDelay)
		f.a.gets("prepare 1, commit 1, prepare 2, commit 2, install 3, prepare 4, commit 4, ring")
	})
}

func TestNewLinkBeginsWithTheUnacknowledgedDecisionsAndRepeatsNoPrepare(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		f.commitOnAB(1)
		f.b.ack(1)
		f.commitOnAB(2)
		unvoted := f.put(b)
		f.b.Detach()
		f.c.gets("prepare 3, abort 3")
		f.c.ack(3)
		unvoted.waits()

		f.put(a)
		returned := f.attach(b)
		returned.gets("commit 2, abort 3, prepare 4")
		returned.ack(3)
		require.ErrorIs(t, unvoted.outcome(), ErrInterrupted)
	})
}

func TestVoteOutlivesItsLink(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		w := f.put(a)
		f.b.ready(1)
		f.b.Detach()
		returned := f.attach(b)
		returned.gets("")
		f.a.ready(1)
		require.NoError(t, w.outcome())
		elapse(decisionDelay)
		returned.gets("commit 1")
	})
}

func TestLinkThatOpenedUnderAnOlderRingGetsTheNewOneFirst(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		f.b.Detach()
		f.change(func(*ring.Draft) {})
		f.put(a)
		late := &slave{t: t}
		f.Attach(b, 1, late)
		late.gets("ring, prepare 1")
	})
}

func TestFloorExceptsWhatAnyParticipantHasYetToAcknowledge(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		f.commitOnAB(1)
		f.commitOnAB(2)
		f.a.ack(1)
		f.a.ack(2)
		f.b.Receive(&kvmessage.KVMessage{Type: kvmessage.Ack, Ops: []uint64{uint64(stamp(2))}, Position: 9})
		f.put(b)
		f.a.Ping()
		ping := f.a.gets("prepare 1, commit 1, prepare 2, commit 2, ping 1")[4]
		require.EqualValues(t, stamp(4), ping.Floor)
		require.Contains(t, ping.Participants, kvmessage.Participant{ID: b, Admitted: 1, Position: 9})

		f.b.ack(1)
		f.a.Ping()
		f.a.gets("ping")
	})
}

func TestEvictionAbortsWhatTheSlaveWasVotingOnEvenIfItWasReady(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		w := f.put(a)
		f.b.ready(1)
		f.change(func(d *ring.Draft) { d.Remove(b) })
		f.a.ready(1)
		f.a.gets("prepare 1, abort 1, ring")
		w.waits()
		f.a.ack(1)
		require.ErrorIs(t, w.outcome(), ErrInterrupted)
		f.b.gets("prepare 1")
	})
}

func TestEvictionSettlesACommitWithoutTheSlave(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		f.commitOnAB(1)
		f.change(func(d *ring.Draft) { d.Remove(b) })
		f.a.gets("prepare 1, commit 1, ring")
		require.Zero(t, f.retired.Load())
		f.a.ack(1)
		require.EqualValues(t, 1, f.retired.Load())
	})
}

func TestReadmittedSlaveAnswersForNothingThatItDidBefore(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		f.commitOnAB(1)
		f.Witness([]kv.Progress{{Participant: kv.Participant{ID: b, Admitted: 1}, Position: 9}})
		require.EqualValues(t, 9, f.Position(b))
		f.change(func(d *ring.Draft) { d.Remove(b); d.Admit(member(b)) })
		f.Witness([]kv.Progress{{Participant: kv.Participant{ID: b, Admitted: 1}, Position: 9}})
		require.Zero(t, f.Position(b))

		readmitted := f.attach(b)
		w := f.put(a)
		f.a.ready(2)
		f.b.ready(2) // on the old link, as is its end
		f.b.Detach()
		readmitted.gets("prepare 2")
		w.waits()
		readmitted.ready(2)
		require.NoError(t, w.outcome())
	})
}

func TestDrainWaitsOnlyForOlderOperationsOnItsArcs(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		drain := func(arc ring.Arc) *call {
			return f.start(func(ctx context.Context, _ func()) error { return f.Drain(ctx, ring.Arcs{arc}, 2) })
		}
		f.commitOnAB(1)
		here, elsewhere := drain(ring.Arc{Start: c, End: a}), drain(ring.Arc{Start: a, End: c})
		elsewhere.waits() // operations of epoch 1 can still begin

		f.change(func(*ring.Draft) {})
		require.NoError(t, elsewhere.returned())
		f.put(a)
		f.a.ack(1)
		here.waits()
		f.b.ack(1)
		require.NoError(t, here.returned())
	})
}

func TestInstallFreesItsKeysOnceSentAndReturnsOnceAcknowledged(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		w := f.install(a)
		f.a.gets("install 1")
		require.EqualValues(t, 1, w.unlocks.Load())
		require.Empty(t, w.result)
		f.a.ack(1)
		require.NoError(t, w.outcome())
	})
}

func TestInstallForAnotherRingOrLinkIsStale(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		lost, evicted := f.install(b), f.install(c)
		f.b.Detach()
		require.ErrorIs(t, lost.outcome(), ErrStale)
		require.ErrorIs(t, f.install(b).outcome(), ErrStale)

		f.change(func(d *ring.Draft) { d.Remove(c) })
		require.ErrorIs(t, evicted.outcome(), ErrStale)
		require.ErrorIs(t, f.install(c).outcome(), ErrStale)
		require.ErrorIs(t, f.install(a).outcome(), ErrStale)
		f.a.gets("ring")
	})
}
