package commit

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
)

const inherited = kv.Stamp(5) // an operation of an earlier term

func TestResolveCommitsIfOneHasCommittedOrAllThatRemainArePrepared(t *testing.T) {
	doubt := link.Doubt{ID: inherited}
	for _, m := range firstRing().Members {
		doubt.Participants = append(doubt.Participants, kv.Progress{Participant: m.Participant})
	}
	var (
		prepared   = link.Report{InDoubt: []link.Doubt{doubt}}
		committed  = link.Report{Committed: []kv.Stamp{inherited}}
		unrelated  = link.Report{Committed: []kv.Stamp{inherited + 1}}
		evicted    = next(firstRing(), func(d *ring.Draft) { d.Remove(c) })
		readmitted = next(evicted, func(d *ring.Draft) { d.Admit(member(c)) })
	)
	type reports = map[uint64]link.Report
	resolved := func(decision kvmessage.Type, ids ...uint64) []Resolution {
		return []Resolution{{ID: inherited, Decision: decision, Participants: ids}}
	}
	for name, test := range map[string]struct {
		ring    *ring.Ring
		reports reports
		want    []Resolution
	}{
		"all prepared":               {firstRing(), reports{a: prepared, b: prepared, c: prepared}, resolved(kvmessage.Commit, a, b, c)},
		"one committed":              {firstRing(), reports{a: prepared, b: committed, c: prepared}, resolved(kvmessage.Commit, a, b, c)},
		"one has no record":          {firstRing(), reports{a: prepared, b: prepared, c: {}}, resolved(kvmessage.Abort, a, b, c)},
		"one committed another":      {firstRing(), reports{a: prepared, b: prepared, c: unrelated}, resolved(kvmessage.Abort, a, b, c)},
		"nobody is in doubt":         {firstRing(), reports{a: committed, b: committed, c: {}}, nil},
		"the survivors are prepared": {evicted, reports{a: prepared, b: prepared}, resolved(kvmessage.Commit, a, b)},
		"a survivor has no record":   {evicted, reports{a: prepared, b: {}}, resolved(kvmessage.Abort, a, b)},
		"one has returned empty":     {readmitted, reports{a: prepared, b: prepared, c: {}}, resolved(kvmessage.Commit, a, b)},
	} {
		require.Equal(t, test.want, Resolve(test.ring, test.reports), name)
	}
}

func TestNewMasterTakesNoWriteUntilItsResolutionsAreOnEveryDisk(t *testing.T) {
	recovering(t, func(t *testing.T, f *cluster) {
		early := f.put(c)
		elapse(opTimeout)
		require.ErrorIs(t, early.outcome(), ErrRecovering)

		f.put(c)
		awaiting := f.start(func(ctx context.Context, _ func()) error { return f.AwaitRecovery(ctx) })
		f.Recover([]Resolution{{inherited, kvmessage.Commit, []uint64{a, b}}, {inherited + 1, kvmessage.Abort, []uint64{b}}})
		f.a.say(kvmessage.Ack, inherited)
		f.b.say(kvmessage.Ack, inherited)
		f.b.gets("commit 5, abort 6")
		f.c.gets("")
		awaiting.waits()

		f.b.say(kvmessage.Ack, inherited+1)
		require.NoError(t, awaiting.returned())
		f.c.gets("prepare 1")
	})
}

func TestSlavesMayForgetNothingUntilTheMasterHasRecovered(t *testing.T) {
	recovering(t, func(t *testing.T, f *cluster) {
		floor := func() uint64 {
			f.c.Ping()
			return f.c.gets("ping")[0].Floor
		}
		require.Zero(t, floor())
		f.Recover([]Resolution{{inherited, kvmessage.Commit, []uint64{a}}})
		require.Zero(t, floor())
		f.a.say(kvmessage.Ack, inherited)
		require.EqualValues(t, stamp(1), floor())
	})
}

func TestRecoveryOutlastsALostLinkAndEndsWithAnEviction(t *testing.T) {
	recovering(t, func(t *testing.T, f *cluster) {
		f.Recover([]Resolution{{inherited, kvmessage.Commit, []uint64{a, b}}})
		f.a.Detach()
		returned := f.attach(a)
		elapse(decisionDelay)
		returned.gets("commit 5")
		returned.say(kvmessage.Ack, inherited)
		require.False(t, f.Recovered())

		f.change(func(d *ring.Draft) { d.Remove(b) })
		require.True(t, f.Recovered())
	})
}
