package roster

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/commit"
	"github.com/tandemkv/tandem/master/internal/peer"
)

var ourTerm = link.Term{Number: 5, Start: "ours"}

// restarted returns the roster of a master that has started on a stored ring.
func restarted(stored *ring.Ring) *Roster {
	h := host.Host{}.OrReal()
	return New(Config{
		Policy: Policy{Replicas: 2, Placement: ring.Successor, MinSlaves: 2}, Term: ourTerm, FailAfter: time.Second, Grace: StartGrace, Host: h,
		Save: func(*ring.Ring, []kv.Progress) error { return nil },
	}, stored, commit.New(commit.Config{Term: ourTerm.Number, TermLength: 100, MinSlaves: 2, Clock: h.Clock}, stored))
}

// up gives members a session that can do nothing.
func (r *Roster) up(ids ...uint64) *Roster {
	for _, id := range ids {
		r.members[id].session = &peer.Session{Addr: addrOf(id)}
	}
	return r
}

func TestSlaveFromElsewhereIsRefusedAndOneFromTheFutureStopsTheMaster(t *testing.T) {
	for name, test := range map[string]struct {
		ring  *ring.Ring
		who   link.Identity
		code  kvmessage.Code // none if it may go on
		stops bool
	}{
		"blank":                 {ring: formed(2, 2)},
		"of an earlier term":    {ring: formed(2, 2), who: link.Identity{Cluster: "ours", Epoch: 1, Term: link.Term{Number: 4}}},
		"of this term":          {ring: formed(2, 2), who: link.Identity{Cluster: "ours", Epoch: 1, Term: ourTerm}},
		"of another cluster":    {ring: formed(2, 2), who: link.Identity{Cluster: "theirs", Epoch: 9}, code: link.CodeRefused},
		"data, blank master":    {ring: &ring.Ring{Cluster: "ours"}, who: link.Identity{Cluster: "theirs", Epoch: 1}, code: kvmessage.CodeFailed},
		"damage, blank master":  {ring: &ring.Ring{Cluster: "ours"}, who: link.Identity{Damage: "bad"}, code: kvmessage.CodeFailed},
		"a higher epoch":        {formed(2, 2), link.Identity{Cluster: "ours", Epoch: 2}, kvmessage.CodeFailed, true},
		"a higher term":         {formed(2, 2), link.Identity{Cluster: "ours", Term: link.Term{Number: 6}}, kvmessage.CodeFailed, true},
		"this term, of another": {formed(2, 2), link.Identity{Cluster: "ours", Term: link.Term{Number: 5, Start: "theirs"}}, kvmessage.CodeFailed, true},
	} {
		r := restarted(test.ring)
		test.who.Format = link.Format
		if reply := r.vet(&test.who); test.code == "" {
			require.Nil(t, reply, name)
		} else {
			require.Equal(t, test.code, reply.Code, name)
		}
		require.Equal(t, test.stops, r.life.Err() != nil, name)
	}
	require.Contains(t, restarted(formed(2, 2)).vet(&link.Identity{Format: link.Format + 1}).Message, "format 2")
}

func TestNobodyIsGoneForSilenceJustAfterTheMasterStarts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := restarted(formed(2, 3))
		r.members[2].unfit = rolledBack
		go r.watch()
		defer r.end(errStopping)
		after := func(d time.Duration) map[uint64]condition {
			<-time.After(d)
			synctest.Wait()
			r.mu.Lock()
			defer r.mu.Unlock()
			return r.facts().members
		}
		require.Equal(t, map[uint64]condition{2: {gone: true}}, after(StartGrace-time.Second))
		require.True(t, after(time.Second)[1].gone)
	})
}

func TestRecoveryWaitsForEveryMembersReport(t *testing.T) {
	r := restarted(formed(2, 3))
	for id := range r.members {
		r.resolve()
		require.False(t, r.ledger.Recovered())
		r.members[id].report = &link.Report{}
	}
	r.resolve()
	require.True(t, r.ledger.Recovered())
}

func TestARestartedSlaveIsTrustedOnceTheOtherSourcesHaveAnswered(t *testing.T) {
	r := restarted(formed(2, 3)).up(1, 2)
	r.members[1].report, r.members[2].report = &link.Report{}, &link.Report{Vouched: true}
	r.publish()
	require.True(t, r.Snapshot().Trusts(1, []uint64{1, 2}))
	require.True(t, r.Snapshot().Trusts(2, []uint64{2, 3}))
	require.False(t, r.Snapshot().Trusts(1, []uint64{3, 1}))

	r.age = StartGrace
	r.publish()
	require.True(t, r.Snapshot().Trusts(1, []uint64{3, 1}))
}

func TestReportIsSetAsideWhenAWitnessShowsItsSlaveRolledBack(t *testing.T) {
	r := restarted(formed(2, 2))
	r.members[1].report, r.members[2].report = &link.Report{Position: 8}, &link.Report{Position: 9}
	r.recheckReports([]kv.Progress{
		{Participant: r.ring.Members[0].Participant, Position: 9},
		{Participant: r.ring.Members[1].Participant, Position: 9},
		{Participant: kv.Participant{ID: 2, Admitted: 7}, Position: 99},
	})
	r.resolve()
	require.False(t, r.ledger.Recovered())
	require.Equal(t, map[uint64]string{1: rolledBack}, r.Snapshot().Unfit)
}

func TestWritesAreRefusedAtOnceOnlyForASlaveThatCannotBeEvicted(t *testing.T) {
	for n, refused := range map[uint64]bool{2: true, 3: false} {
		r := restarted(formed(2, n)).up(2, n)
		r.resolved = true
		r.refuseHopeless(r.facts())
		require.Equal(t, refused, r.ledger.Refusal([]kv.Key{"uk"}) != nil, "%d slaves", n)
	}
}

func TestRingIsActedOnOnlyOnceItIsSaved(t *testing.T) {
	r := restarted(formed(2, 3))
	full := errors.New("the disk is full")
	r.cfg.Save = func(*ring.Ring, []kv.Progress) error { return full }
	_, err := r.AcceptLoss(t.Context(), 1, false)
	require.ErrorIs(t, err, kv.ErrOutcomeUnknown)
	require.EqualValues(t, 1, r.Snapshot().Ring.Epoch)
	require.Len(t, r.ledger.Progress(), 3)
	require.Equal(t, full, context.Cause(r.life), "the master stops")
}

func TestLeaveNeedsRecoveryAndEnoughSlavesThatAreUp(t *testing.T) {
	r := restarted(formed(2, 3)).up(1, 2)
	require.ErrorIs(t, r.Leave(t.Context(), 3), commit.ErrRecovering)
	r.ledger.Recover(nil)
	require.ErrorContains(t, r.Leave(t.Context(), 9), "no slave 9")
	require.ErrorContains(t, r.Leave(t.Context(), 1), "too few slaves would remain: 1")
	require.NoError(t, r.up(3).Leave(t.Context(), 1))
	require.True(t, r.Snapshot().Ring.Members[0].Leaving)
	require.ErrorContains(t, r.Leave(t.Context(), 2), "too few slaves would remain: 1")
}

func TestAcceptLossGivesUpOnlyASlaveThatIsDownAndNotInADryRun(t *testing.T) {
	r := restarted(formed(1, 3)).up(1)
	_, err := r.AcceptLoss(t.Context(), 1, false)
	require.ErrorContains(t, err, "is up")
	for _, dryRun := range []bool{true, false} {
		loss, err := r.AcceptLoss(t.Context(), 2, dryRun)
		require.NoError(t, err)
		require.Len(t, loss.Ranges, 1)
		_, stays := r.Snapshot().Ring.Member(2)
		require.Equal(t, dryRun, stays)
	}
}

func TestALossNamesTheSlavesThatAreDownAndWillHaveTheOnlyCopies(t *testing.T) {
	down := func(up ...uint64) []kvmessage.SlaveID {
		loss, err := restarted(formed(2, 4)).up(up...).AcceptLoss(t.Context(), 2, true)
		require.NoError(t, err)
		require.Empty(t, loss.Ranges)
		return loss.Down
	}
	require.Empty(t, down(1, 3))
	require.Equal(t, []kvmessage.SlaveID{3}, down(1, 4))
	require.Equal(t, []kvmessage.SlaveID{1, 3}, down(4))
}
