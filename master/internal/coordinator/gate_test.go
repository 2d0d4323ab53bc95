package coordinator

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
)

func TestAWriteInFlightAsARestoreBeginsIsNotAcknowledged(t *testing.T) {
	running(t, func(t *testing.T, f *fixture) {
		overtaken := f.put("v")
		f.gate.Store(nil)
		f.say(kvmessage.Ready, <-f.sent)
		require.ErrorIs(t, <-overtaken, kv.ErrOutcomeUnknown)
	})
}

func TestAMarkThatHasBeenReadLetsWritesGoOnWithoutItsReplicas(t *testing.T) {
	running(t, func(t *testing.T, f *fixture) {
		f.gate.Store(nil)
		require.ErrorContains(t, <-f.put("v"), "the slave is down", "an unread mark may say loading")

		f.serve(primary, holding(nil))
		f.ReadMark(t.Context())
		clear(f.at.Sessions)
		f.View.Clear()
		done := f.put("v")
		f.say(kvmessage.Ready, <-f.sent)
		require.NoError(t, <-done)
	})
}
