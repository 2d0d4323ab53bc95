package client_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

var notLeading = kvmessage.Failure(kvmessage.CodeFailed, "this master does not lead")

// become changes what a server says to whether it leads, and to all else.
func (m *mock) become(standing, reply message) *mock {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.standing, m.answer = standing, func(message) message { return reply }
	return m
}

func TestTheLeaderIsFoundPastSilentServersAndStandbys(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		leader, began := replying(success), time.Now()
		kv := connect(t, []*mock{new(mock).become(silence, silence), new(mock).become(notLeading, success), leader})
		require.NoError(t, kv.Put(t.Context(), "k", nil))
		require.Len(t, leader.received(), 1)
		require.Less(t, time.Since(began), 100*time.Millisecond)
	})
}

func TestWithoutALeaderAmongItsAddressesAClientUsesTheFirstThatAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slave := new(mock).become(notLeading, success)
		kv := connect(t, []*mock{{blackHole: true}, slave, new(mock).become(notLeading, success)})
		for range 100 {
			require.NoError(t, kv.Put(t.Context(), "k", nil))
			time.Sleep(time.Second)
		}
		require.Len(t, slave.received(), 100)
	})
}

func TestCallsDoNotWaitOutALeaderThatHasFallenSilent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, next := replying(success), new(mock).become(notLeading, value([]byte("v")))
		kv := connect(t, []*mock{old, next})
		require.NoError(t, kv.Put(t.Context(), "k", nil))
		old.become(silence, silence)
		next.become(success, value([]byte("v")))

		began, write := time.Now(), inBackground(t.Context(), kv)
		require.NoError(t, errOf(kv.Get(t.Context(), "k")))
		assertKind(t, client.ErrOutcomeUnknown, <-write)
		require.Less(t, time.Since(began), time.Second)
		require.Len(t, next.received(), 1, "the write was sent again")
	})
}

func TestAWriteThatFoundNoLeaderGoesToAnotherMaster(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, next := replying(success), replying(success)
		kv := connect(t, []*mock{old, next})
		require.NoError(t, kv.Put(t.Context(), "k", nil))
		leaderless := kvmessage.Failure(kvmessage.CodeFailed, "no master leads")
		leaderless.Mode = kvmessage.ModeLeaderless
		old.become(notLeading, leaderless)
		require.NoError(t, kv.Put(t.Context(), "k", nil))
		next.become(notLeading, leaderless)
		require.ErrorContains(t, kv.Put(t.Context(), "k", nil), "no master leads")
	})
}
