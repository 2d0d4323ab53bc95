package tpclog

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
)

func TestARebuildYieldsWhatCommittedAndWhatWasInterrupted(t *testing.T) {
	f := newFixture(t, 1, largeSegment)
	f.add(prepare(1), prepare(2), prepare(3), prepare(4))
	f.add(decide(Commit, 4, 1), decide(Abort, 2))
	f.disk.Blackout()
	f.restart(Checkpoint{})

	require.Equal(t, []kv.Write{write(4), write(1)}, f.stored)
	require.Equal(t, []kv.Operation{prepare(3).Op}, f.state.InDoubt())
	require.ElementsMatch(t, []kv.Stamp{1, 4}, f.state.Committed())
	for n := 1; n <= 4; n++ {
		_, held := f.state.Holder(write(n).Key)
		require.Equal(t, n == 3, held)
	}
}

func TestARepeatedOrUnknownDecisionDoesNothing(t *testing.T) {
	f := newFixture(t, 1, largeSegment)
	f.add(prepare(1), decide(Commit, 1), decide(Commit, 1, 9), prepare(2), decide(Abort, 2), decide(Commit, 2))
	f.restart(Checkpoint{})
	require.Equal(t, []kv.Write{write(1)}, f.stored)
	require.Equal(t, []kv.Stamp{1}, f.state.Committed())
}

func TestACommitIsRememberedUntilTheFloorPassesItWithoutException(t *testing.T) {
	f := newFixture(t, 1, largeSegment)
	f.add(prepare(1), prepare(2), prepare(3), prepare(4), decide(Commit, 1, 2, 3, 4))
	forget := &Record{Kind: Forget, Floor: 4, IDs: []kv.Stamp{2}}
	require.True(t, f.state.Forgets(forget))
	f.add(forget)
	require.False(t, f.state.Forgets(forget))
	f.restart(Checkpoint{})
	require.ElementsMatch(t, []kv.Stamp{2, 4}, f.state.Committed())
}

func TestALaterAdmissionOutranksAnyPositionWitnessed(t *testing.T) {
	f := newFixture(t, 1, largeSegment)
	f.add(prepare(50), prepare(40), &Record{Kind: Forget, Witnessed: []kv.Progress{progress(2, 3, 7)}}, prepare(60))
	f.restart(Checkpoint{})
	require.Equal(t, []kv.Progress{progress(1, 1, 60), progress(2, 3, 7)}, f.state.Witnessed())
}

func TestACheckpointHoldsDoubtsAndCommitsSoThatTheyPinNoSegment(t *testing.T) {
	f := newFixture(t, 1, smallSegment)
	f.add(prepare(101), prepare(102), decide(Commit, 102))
	first := f.writer.segment.path
	f.addNumbered(4, 20)
	checkpoint := f.state.Checkpoint(20)
	require.NoError(t, f.Cut(checkpoint.Position))
	require.NotContains(t, f.disk.Files(), first)

	f.restart(checkpoint)
	require.Empty(t, f.stored)
	require.Equal(t, []kv.Operation{prepare(101).Op}, f.state.InDoubt())
	require.Equal(t, []kv.Stamp{102}, f.state.Committed())
	require.Equal(t, prepare(102).Op.Participants, f.state.Witnessed())

	f.add(decide(Commit, 101))
	f.restart(checkpoint)
	require.Equal(t, []kv.Write{write(101)}, f.stored)
	require.Empty(t, f.state.InDoubt())
}
