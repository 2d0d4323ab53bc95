package coordinator

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
)

func TestWritesOfOneKeyTakeTurnsAndReadsDoNotWaitForThem(t *testing.T) {
	running(t, func(t *testing.T, f *fixture) {
		f.serve(primary, holding([]byte("old")))
		first, second := f.put("first"), f.put("second")
		require.Len(t, f.sent, 1)
		require.Equal(t, "old", f.get())

		f.say(kvmessage.Ready, <-f.sent)
		require.NoError(t, <-first)
		require.Equal(t, "first", f.get())
		f.say(kvmessage.Ready, <-f.sent)
		require.NoError(t, <-second)
		require.Equal(t, "second", f.get())
	})
}

func TestInterruptedWriteIsRunAgainButARefusedOneIsNot(t *testing.T) {
	running(t, func(t *testing.T, f *fixture) {
		result := f.put("v")
		interrupted := <-f.sent
		f.links[primary].Detach()
		f.links[primary] = f.Ledger.Attach(primary, 1, f.sent)
		f.say(kvmessage.Ack, interrupted)
		again := <-f.sent
		require.Greater(t, again, interrupted)

		f.say(kvmessage.Abort, again)
		require.EqualError(t, <-result, "@1:=no\n@2:=no")
		require.Empty(t, f.sent)
	})
}

func TestWriteBehindOneOfUnknownOutcomeFailsUnsent(t *testing.T) {
	running(t, func(t *testing.T, f *fixture) {
		require.ErrorIs(t, <-f.put("first"), kv.ErrOutcomeUnknown)
		require.ErrorIs(t, <-f.put("second"), errBusy)
		require.Len(t, f.sent, 1)

		f.links[successor].Detach()
		f.Ledger.Refuse(map[uint64]string{successor: "gone"})
		require.EqualError(t, <-f.put("third"), "@2:=Network Error: gone", "it need not wait for the key to hear this")
	})
}

func TestRequestThatCanChangeNothingSendsNothingAndKeepsNoLock(t *testing.T) {
	running(t, func(t *testing.T, f *fixture) {
		f.serve(primary, holding(nil))
		require.ErrorIs(t, f.del(key), kv.ErrNotFound)
		require.ErrorIs(t, f.del("u"), kv.ErrEmptyKey)
		require.ErrorIs(t, f.del("u123456789"), kv.ErrKeyTooLarge)
		require.ErrorIs(t, <-f.put("123456789"), kv.ErrValueTooLarge)
		require.Empty(t, f.sent)

		f.put("12345678")
		require.Len(t, f.sent, 1)
	})
}

func TestDelDecidesOnNothingReadBeforeRecovery(t *testing.T) {
	recovering(t, func(t *testing.T, f *fixture) {
		f.serve(primary, holding(nil))
		result := start(func() error { return f.del(key) })
		f.serve(primary, holding([]byte("resolved")))
		f.Ledger.Recover(nil)
		require.Empty(t, result)
		f.say(kvmessage.Ready, <-f.sent)
		require.NoError(t, <-result)
	})
}

func TestReadGoesToThePrimaryAndThenToTheNextReplica(t *testing.T) {
	for name, test := range map[string]struct {
		primary func(*testing.T) answering
		want    string
		damaged []uint64
	}{
		"it answers":      {func(*testing.T) answering { return holding([]byte("primary")) }, "primary", nil},
		"absent is final": {func(*testing.T) answering { return holding(nil) }, "", nil},
		"it is down":      {nil, "next", nil},
		"it refuses":      {func(*testing.T) answering { return refusing(kvmessage.CodeFailed) }, "next", nil},
		"it is silent":    {func(t *testing.T) answering { return holding(nil).after(t.Context().Done()) }, "next", nil},
		"it is damaged":   {func(*testing.T) answering { return refusing(link.CodeDamaged) }, "next", []uint64{primary}},
	} {
		running(t, func(t *testing.T, f *fixture) {
			if f.serve(successor, holding([]byte("next"))); test.primary != nil {
				f.serve(primary, test.primary(t))
			}
			require.Equal(t, test.want, f.get(), name)
			require.Equal(t, test.damaged, f.damaged, name)
		})
	}
}

func TestReplicaThatIsCatchingUpIsNotRead(t *testing.T) {
	running(t, func(t *testing.T, f *fixture) {
		f.at.Ring.Ranges[0].Replicas[0].InSync = false
		f.serve(primary, holding(nil))
		require.Equal(t, "@2:=Network Error: the slave is down", f.get())
	})
}

func TestReadIsRepeatedWhileAReplicaSaysAgain(t *testing.T) {
	running(t, func(t *testing.T, f *fixture) {
		asked := 0
		f.serve(primary, func(req *kvmessage.KVMessage) kvmessage.KVMessage {
			if asked++; asked < 3 {
				return refusing(link.CodeAgain)(req)
			}
			return holding([]byte("v"))(req)
		})
		require.Equal(t, "v", f.get())
	})
}

func TestSlowReadDoesNotBringAnOldValueBack(t *testing.T) {
	running(t, func(t *testing.T, f *fixture) {
		release := make(chan struct{})
		f.serve(primary, holding([]byte("old")).after(release))
		slow := start(f.get)
		f.put("new")
		id := <-f.sent
		f.say(kvmessage.Ready, id)
		f.say(kvmessage.Ack, id)

		close(release)
		require.Equal(t, "old", <-slow)
		require.Equal(t, "new", f.get())
	})
}

func TestReadsFillTheCacheOnlyAfterRecovery(t *testing.T) {
	recovering(t, func(t *testing.T, f *fixture) {
		f.serve(primary, holding([]byte("v")))
		for _, want := range []bool{false, true} {
			require.Equal(t, "v", f.get())
			_, cached := f.Peek(key)
			require.Equal(t, want, cached)
			f.Ledger.Recover(nil)
		}
	})
}
