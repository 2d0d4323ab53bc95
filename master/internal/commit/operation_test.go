package commit

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
)

func TestWriteIsPublishedOnTheLastReadyAndRetiredOnTheLastAck(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		w := f.put(a)
		f.a.ready(1)
		f.a.ready(1)
		f.c.ready(1) // no participant
		w.waits()
		require.Zero(t, f.published.Load())

		f.b.ready(1)
		require.NoError(t, w.outcome())
		require.EqualValues(t, 1, f.published.Load())
		elapse(decisionDelay)
		f.a.gets("prepare 1, commit 1")
		f.b.gets("prepare 1, commit 1")
		f.c.gets("")

		f.a.ack(1)
		f.a.ack(1)
		require.Zero(t, f.retired.Load())
		f.b.ack(1)
		require.EqualValues(t, 1, f.retired.Load())
		require.Zero(t, f.Unsettled())
	})
}

func TestEachReplicaGetsItsOwnWritesAndEveryParticipantsPosition(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		f.c.Receive(&kvmessage.KVMessage{Type: kvmessage.Ack, Position: 40})
		f.put(a, b)
		first := kvmessage.Entry{Version: uint64(stamp(1)), Key: []byte(keyOf(a)), Value: []byte("value")}
		second := kvmessage.Entry{Version: uint64(stamp(2)), Key: []byte(keyOf(b)), Value: []byte("value")}
		for s, want := range map[*slave][]kvmessage.Entry{f.a: {first}, f.b: {first, second}, f.c: {second}} {
			prepare := s.gets("prepare 1")[0]
			require.Equal(t, want, prepare.Entries)
			require.Equal(t, []kvmessage.Participant{{ID: a, Admitted: 1}, {ID: b, Admitted: 1}, {ID: c, Admitted: 1, Position: 40}}, prepare.Participants)
		}
		f.put(c)
		f.c.gets("prepare 3")
	})
}

func TestReplicaThatIsCatchingUpGetsTheRingAndThenMustVote(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		f.change(func(d *ring.Draft) { d.Replicas = 3 })
		w := f.put(a)
		f.c.gets("ring, prepare 1")
		f.a.ready(1)
		f.b.ready(1)
		w.waits()
		f.c.ready(1)
		require.NoError(t, w.outcome())
	})
}

func TestWriteFailsOnlyWhenItsAbortIsOnEveryDisk(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		w := f.put(a)
		f.b.refuse("no")
		f.a.gets("prepare 1, abort 1")
		f.a.ready(1)
		w.waits()
		f.a.ack(1)
		require.Equal(t, kv.Refusals{{Slave: b, Reason: "no"}}, w.outcome())
		require.Zero(t, f.published.Load())
	})
}

func TestRefusalsAreListedPrimaryFirst(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		w := f.put(c)
		f.a.refuse("successor")
		f.c.refuse("primary")
		require.Equal(t, kv.Refusals{{Slave: c, Reason: "primary"}, {Slave: a, Reason: "successor"}}, w.outcome())
	})
}

func TestTimedOutWriteIsUnknownAndKeepsItsKeysUntilTheAbortIsOnEveryDisk(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		w := f.put(a)
		f.a.ready(1)
		elapse(opTimeout)
		require.ErrorIs(t, w.returned(), kv.ErrOutcomeUnknown)

		f.b.ready(1) // too late to turn the decision
		f.a.ack(1)
		elapse(decisionDelay)
		f.b.gets("prepare 1, abort 1")
		require.Zero(t, w.unlocks.Load())
		f.b.ack(1)
		require.EqualValues(t, 1, w.unlocks.Load())
		require.Zero(t, f.published.Load())
	})
}

func TestRefusedWriteIsUnknownIfItsAbortIsNotAcknowledgedInTime(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		w := f.put(a)
		f.a.refuse("no")
		elapse(opTimeout)
		require.ErrorIs(t, w.returned(), kv.ErrOutcomeUnknown)
	})
}

func TestWriteWhoseTimeIsUpIsNotSent(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		w := f.start(func(ctx context.Context, unlock func()) error {
			ctx, cancel := context.WithCancel(ctx)
			cancel()
			return f.Commit(ctx, []kv.Write{{Key: keyOf(a)}}, unlock)
		})
		require.Error(t, w.outcome())
		f.a.gets("")
	})
}

func TestWriteWaitsForASlaveThatMayReturn(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		f.b.Detach()
		w := f.put(a)
		elapse(opTimeout)
		require.Equal(t, kv.Refusals{{Slave: b, Reason: "Network Error: the slave is down"}}, w.outcome())

		f.put(a).waits()
		f.a.gets("")
		f.attach(b).gets("prepare 1")
	})
}

func TestRangeOfASlaveThatWillStayDownRefusesAtOnceAndOthersGoOn(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		f.b.Detach()
		waiting := f.put(a)
		require.NoError(t, f.Refusal([]kv.Key{keyOf(a)}))

		f.Refuse(map[uint64]string{b: "gone"})
		want := kv.Refusals{{Slave: b, Reason: "Network Error: gone"}}
		require.Equal(t, want, waiting.outcome())
		require.Equal(t, want, f.put(a, b).outcome())
		require.Equal(t, want, f.Refusal([]kv.Key{keyOf(a)}))
		f.a.gets("")

		require.NoError(t, f.Refusal([]kv.Key{keyOf(c)}))
		f.put(c)
		f.a.gets("prepare 1")
	})
}

func TestRingWithTooFewSlavesRefusesAtOnce(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		f.change(func(d *ring.Draft) { d.Remove(b); d.Remove(c) })
		require.ErrorContains(t, f.put(a).outcome(), "1 of the 2 slaves")
	})
}

func TestRangeWithoutAnInSyncReplicaTakesNoWrite(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		f.change(func(d *ring.Draft) { d.Remove(a); d.Remove(b); d.Admit(member(a)) })
		f.attach(a)
		require.ErrorIs(t, f.put(a).outcome(), ErrNoSource)
		f.c.gets("ring")
	})
}

func TestWritesWaitWhileASlaveIsTooFarBehind(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		f.start(func(ctx context.Context, unlock func()) error {
			return f.Commit(ctx, []kv.Write{{Key: keyOf(a), Record: kv.Record{Value: make([]byte, maxBacklog)}}}, unlock)
		})
		f.a.ready(1)
		f.b.ready(1)
		f.a.ack(1)

		w := f.put(b)
		elapse(opTimeout)
		require.ErrorContains(t, w.outcome(), "overloaded")
		f.put(b)
		f.c.gets("")
		f.b.ack(1)
		f.c.gets("prepare 2")
	})
}

func TestSpentTermIssuesNoFurtherStamp(t *testing.T) {
	running(t, func(t *testing.T, f *cluster) {
		f.cfg.TermLength = 3
		f.put(a)
		require.Empty(t, f.Spent())
		require.ErrorIs(t, f.put(b, c).outcome(), errSpent)
		require.Len(t, f.Spent(), 1)
		f.c.gets("")

		f.put(c)
		f.c.Ping()
		require.EqualValues(t, stamp(3), f.c.gets("prepare 2, ping 2")[1].Floor, "the floor stays within the term")
		require.ErrorIs(t, f.put(b).outcome(), errSpent)
	})
}
