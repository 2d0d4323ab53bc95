package slave

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/kvmessage"
)

func TestVoteAndAckFollowTheirSync(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		release := f.disk.Hang()
		w.send(prepare(1, low, "v"), ping(1)).gets("")
		release()
		position := w.gets("ready 1, pong")[0].Position
		require.Equal(t, "absent", f.read(low, ""))
		f.blackout()
		w = f.link()
		require.Equal(t, []uint64{1}, w.doubts())
		require.Equal(t, position, w.report.Position)

		release = f.disk.Hang()
		w.send(decide(kvmessage.Commit, 1)).gets("")
		release()
		w.gets("ack 1")
		require.Equal(t, "v", f.read(low, ""))
		f.blackout()
		require.Equal(t, "v", f.read(low, ""))
	})
}

func TestAcknowledgedAbortAndInstallSurviveAPowerCut(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		install := prepare(2, high, "copied")
		install.Type = link.Install
		w.send(prepare(1, low, "v")).gets("ready 1")
		w.send(decide(kvmessage.Abort, 1), install).gets("ack 1 2")
		f.blackout()
		require.Empty(t, f.link().doubts())
		require.Equal(t, "absent", f.read(low, ""))
		require.Equal(t, "copied", f.read(high, ""))
	})
}

func TestRingIsOnDiskBeforeAnyVoteUnderIt(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		repair := f.disk.Fail(simdisk.SyncDir)
		w.send(link.WithBody(link.NewRing, next(f.ring, func(*ring.Draft) {})), prepare(1, low, "v")).gets("closed")
		repair()
		f.blackout()
		f.link().change(func(*ring.Draft) {})
		f.blackout()
		require.EqualValues(t, 2, f.who().Epoch)
	})
}

// breakOff has the slave take messages, and lose its link before it has synced them.
func (w *wire) breakOff(messages ...kvmessage.KVMessage) {
	w.send(append(messages, kvmessage.KVMessage{Type: "unknown"})...).gets("closed")
}

func TestReportFollowsTheSyncOfWhatTheOldLinkLeft(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, old *wire) {
		old.breakOff(prepare(1, low, "v"))
		release := f.disk.Hang()
		w := f.dial(f.hello())
		w.gets("")
		release()
		require.Len(t, body[link.Report](t, w.gets("resp, pong")[0]).InDoubt, 1)
	})
}

func TestCheckpointIsNeverAheadOfTheLog(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		value := strings.Repeat("v", f.config.Tuning.CheckpointBytes)
		w.breakOff(prepare(1, low, value), decide(kvmessage.Commit, 1))
		f.participant.Load().checkpointDue.Call()
		synctest.Wait()
		f.blackout()
		require.Empty(t, f.who().Damage)
		require.Equal(t, value, f.read(low, ""))
	})
}

func TestRepeatedOrUnknownDecisionIsAcknowledgedAndChangesNothing(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		w.put(1, low, "old")
		w.put(2, low, "new")
		w.send(decide(kvmessage.Commit, 1, 9), decide(kvmessage.Abort, 2)).gets("ack 1 9 2")
		require.Equal(t, "new", f.read(low, ""))
	})
}

func TestSlaveVotesAbortOnAKeyThatItHoldsInDoubt(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		w.send(prepare(1, low, "first"), prepare(2, low, "second"), prepare(3, high, "v")).gets("abort 2, ready 1 3")
		w.send(decide(kvmessage.Abort, 1), prepare(4, low, "third")).gets("ready 4, ack 1")
		require.Equal(t, []uint64{3, 4}, f.link().doubts())
	})
}

func TestIgnoreNextIsSpentOnOnePrepareAndNotOnACopy(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		f.ask(kvmessage.KVMessage{Type: kvmessage.IgnoreNext})
		install := prepare(1, high, "v")
		install.Type = link.Install
		vote := w.send(install, prepare(2, low, "v"), prepare(3, low, "v")).gets("abort 2, ready 3, ack 1")[0]
		require.Equal(t, "IgnoreNext Error: SlaveServer 9223372036854775808 has ignored this 2PC request during the first phase", vote.Message)
	})
}

func TestNewLinkIsAnsweredOnlyWhenTheOldOneCanChangeNothing(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, old *wire) {
		release := f.disk.Hang()
		old.send(prepare(1, low, "v"))
		old.send(prepare(2, high, "late"))
		w := f.dial(f.hello())
		old.gets("closed")
		w.gets("")

		release()
		w.report = body[link.Report](t, w.gets("resp, pong")[0])
		require.Equal(t, []uint64{1}, w.doubts())
		require.Equal(t, []uint64{1}, f.link().doubts())
	})
}

func TestHelloOfAnOlderOrAnotherMasterIsRefusedDurablyAndDisturbsNoLink(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, _ *wire) {
		older := f.hello()
		f.ring = next(f.ring, func(*ring.Draft) {})
		f.link()
		f.term = link.Term{Number: 2, Start: "second"}
		f.link()
		f.blackout()

		foreign := *f.ring
		foreign.Cluster = "theirs"
		refuseAll := func() {
			for _, test := range []struct {
				edit func(*link.Hello)
				want string
			}{
				{func(h *link.Hello) { h.Term = older.Term }, "has seen term 2"},
				{func(h *link.Hello) { h.Term.Start = "another" }, "has seen term 2"},
				{func(h *link.Hello) { h.Term.Number, h.Ring = 3, older.Ring }, "and epoch 2"},
				{func(h *link.Hello) { h.Ring = &foreign }, "another cluster"},
				{func(h *link.Hello) { h.ID = other }, "another slave"},
				{func(h *link.Hello) { h.Directory = "another" }, "another slave"},
				{func(h *link.Hello) { h.Format++ }, "has format 2"},
			} {
				hello := f.hello()
				test.edit(&hello)
				require.Contains(t, f.refusal(hello), test.want)
			}
		}
		refuseAll()
		w := f.link()
		refuseAll()
		w.put(1, low, "v")
	})
}

func TestCommitIsRememberedUntilTheFloorPassesItWithoutException(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		for n := range uint64(3) {
			w.put(n+1, low, "v")
		}
		w.send(prepare(4, low, "v"), decide(kvmessage.Abort, 4)).gets("ready 4, ack 4")
		w.send(kvmessage.KVMessage{Type: link.Ping}).gets("pong")
		f.blackout()
		w = f.link()
		require.ElementsMatch(t, []kv.Stamp{stamp(1), stamp(2), stamp(3)}, w.report.Committed)

		w.send(ping(3, 1)).gets("pong")
		f.blackout()
		require.ElementsMatch(t, []kv.Stamp{stamp(1), stamp(3)}, f.link().report.Committed)
	})
}

func TestCheckpointCutsTheLogAndKeepsDoubtsCommitsAndWitnesses(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		segment := f.disk.Files()[slices.IndexFunc(f.disk.Files(), func(path string) bool { return strings.Contains(path, "/log/") })]
		w.put(1, high, "first")
		w.send(prepare(2, low, "undecided")).gets("ready 2")
		for n := uint64(3); n <= 30; n++ {
			w.put(n, "ufiller", strings.Repeat("v", 1<<10))
		}
		require.NotContains(t, f.disk.Files(), segment)

		f.blackout()
		w = f.link()
		require.Equal(t, []uint64{2}, w.doubts())
		require.Contains(t, w.report.Committed, stamp(1))
		require.Contains(t, w.report.Witnessed, kv.Progress{Participant: kv.Participant{ID: other, Admitted: 1}, Position: 30})
		w.send(decide(kvmessage.Commit, 2)).gets("ack 2")
		require.Equal(t, "undecided", f.read(low, ""))
		require.Equal(t, "first", f.read(high, ""))
	})
}

func TestWritersWaitWhileCheckpointsAreBehind(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		released := make(chan struct{})
		f.disk.Intercept(func(c simdisk.Call) error {
			if c.Op == simdisk.Commit {
				select {
				case <-released:
				case <-t.Context().Done():
				}
			}
			return nil
		})
		for n := range uint64(stallFactor) {
			w.put(n+1, kv.Key(fmt.Sprint("u", n)), strings.Repeat("v", f.config.Tuning.CheckpointBytes))
		}
		w.send(prepare(9, low, "v")).gets("")
		close(released)
		w.gets("ready 9")
	})
}

func TestSlaveWhoseSyncFailsIsSilentUntilItHasReopenedItsLog(t *testing.T) {
	for seed := range uint64(8) {
		linked(t, func(t *testing.T, f *fixture, w *wire) {
			for n := range seed + 1 { // which also varies what the failed sync leaves
				w.put(n+1, high, "safe")
			}
			repair := f.disk.Fail(simdisk.Sync)
			w.send(prepare(20, low, "v"), ping(1)).gets("closed")
			elapse(mostReopenPause)
			require.Contains(t, f.refusal(f.hello()), "reopening")

			repair()
			elapse(mostReopenPause)
			reported := f.link().report
			f.blackout()
			require.Equal(t, reported, f.link().report, "it has reported what was not on its disk")
			require.Equal(t, "safe", f.read(high, ""))
		})
	}
}

func TestReadmissionDropsTheDoubtsAndKeepsTheRecords(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		w.put(1, low, "kept")
		w.send(prepare(2, low, "dropped")).gets("ready 2")
		f.ring = next(f.ring, func(*ring.Draft) {})
		require.Equal(t, []uint64{2}, f.link().doubts(), "another epoch alone drops nothing")

		f.readmit()
		require.Empty(t, f.link().doubts())
		f.blackout()
		require.Empty(t, f.link().doubts())
		require.Equal(t, "kept", f.read(low, link.ModeSalvage))
	})
}
