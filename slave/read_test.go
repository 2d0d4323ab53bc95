package slave

import (
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
)

func (f *fixture) usage() link.Usage {
	return body[link.Usage](f.t, f.ask(kvmessage.KVMessage{Type: link.UsageReq}))
}

func TestSlaveServesOnlyRangesThatItHoldsInSync(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		w.put(1, high, "v")
		w.change(func(d *ring.Draft) { d.Replicas = 1 })
		require.Equal(t, "absent", f.read(low, ""))
		require.Equal(t, "again", f.read(high, ""))

		w.change(func(d *ring.Draft) { d.Replicas = 2 })
		require.Equal(t, "again", f.read(high, ""), "it is catching up")
		w.change(func(d *ring.Draft) { d.Complete(ring.CatchUp{Slave: self, Epoch: d.Epoch, Arcs: d.Held(self)}) })
		require.Equal(t, "v", f.read(high, ""))
	})
}

func TestOnlyADoubtOfAnEarlierTermHoldsAReadBack(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		w.put(1, low, "old")
		w.send(prepare(2, low, "new")).gets("ready 2")
		require.Equal(t, "old", f.read(low, ""))

		f.term.Number++
		w = f.link()
		require.Equal(t, "again", f.read(low, ""))
		require.Equal(t, "absent", f.read(high, ""))
		w.send(decide(kvmessage.Commit, 2)).gets("ack 2")
		require.Equal(t, "new", f.read(low, ""))
	})
}

func TestLocalReadGivesADecisionAMomentToArrive(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		get := kvmessage.KVMessage{Type: kvmessage.GetReq, Mode: kvmessage.ModeLocal, Key: []byte(low.Name())}
		w.put(1, low, "old")
		w.send(prepare(2, low, "new")).gets("ready 2")
		require.Equal(t, "old", string(f.ask(get).Value))

		reply := make(chan kvmessage.KVMessage, 1)
		go func() { reply <- f.ask(get) }()
		synctest.Wait()
		w.send(decide(kvmessage.Commit, 2), prepare(3, low, "newer"))
		require.Len(t, reply, 1)
		require.Equal(t, "new", string((<-reply).Value))
	})
}

func TestDecisionsAreTakenOnlyFromTheLink(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		w.send(prepare(1, low, "v")).gets("ready 1")
		commit := decide(kvmessage.Commit, 1)
		commit.TPCOpId = link.OpID(stamp(1))
		for _, m := range []kvmessage.KVMessage{commit, prepare(2, high, "v"), {Type: kvmessage.PutReq, Key: []byte("k"), Value: []byte("v"), TPCOpId: "3"}} {
			require.NotEmpty(t, f.ask(m).Code)
		}
		require.Equal(t, []uint64{1}, f.link().doubts())
	})
}

func TestListingIsOfOneEpochSomeArcsAndOnePage(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		w.put(1, low, "v")
		w.put(2, high, "v")
		list := func(epoch uint64, after []byte) kvmessage.KVMessage {
			q := link.Query{Epoch: epoch, Arcs: ring.Arcs{{Start: self, End: other}}, Limit: 1, Bytes: 1 << 10}
			return f.ask(link.WithBody(link.List, q.Over(kv.Span{}.After(kv.Key(after)))))
		}
		require.Equal(t, link.CodeAgain, list(2, nil).Code)
		first := list(1, nil)
		require.Len(t, first.Entries, 1)
		require.EqualValues(t, stamp(2), first.Entries[0].Version)
		second := list(1, first.Key)
		require.Empty(t, second.Entries)
		require.Empty(t, second.Key)
	})
}

func TestDamagedRecordIsNeverServedAndAnInstallMendsIt(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		value := strings.Repeat("value", 1<<10) // enough for a checkpoint
		w.put(1, low, value)
		f.stop()
		content, err := f.disk.Content(f.dir.join(storeName))
		require.NoError(t, err)
		require.NoError(t, f.disk.Flip(f.dir.join(storeName), strings.Index(string(content), value)))
		require.NoError(t, f.boot())

		require.Equal(t, "damaged", f.read(low, ""))
		require.Equal(t, kvmessage.IOError, f.ask(kvmessage.KVMessage{Type: kvmessage.GetReq, Mode: kvmessage.ModeLocal, Key: []byte(low.Name())}).Message)
		install := prepare(2, low, "mended")
		install.Type = link.Install
		f.link().send(install).gets("ack 2")
		require.Equal(t, "mended", f.read(low, ""))
	})
}

func TestSweepDropsOnlyForeignRecordsAndOnlyForAMasterThatHasRecovered(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		w.put(1, low, "own")
		w.put(2, high, "foreign")
		w.send(ping(3)).gets("pong")
		w.change(func(d *ring.Draft) { d.Replicas = 1 })
		w.send(kvmessage.KVMessage{Type: link.Ping}).gets("pong")
		require.Equal(t, "foreign", f.read(high, link.ModeSalvage))
		require.Zero(t, f.usage().Swept)

		w.send(ping(3)).gets("pong")
		require.EqualValues(t, 2, f.usage().Swept)
		f.blackout()
		require.Equal(t, "absent", f.read(high, link.ModeSalvage))
		require.Equal(t, "own", f.read(low, ""))
	})
}

func TestSweepWaitsForASettledRing(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		w.put(1, high, "stale, but the best that is left")
		w.change(func(d *ring.Draft) { d.Replicas = 1 })
		w.change(func(d *ring.Draft) { d.Remove(other); d.Admit(member(other)) })
		w.send(ping(2)).gets("pong")
		require.EqualValues(t, 1, f.usage().Keys)
	})
}

func TestSweepWaitsForADoubtThatCouldCommitBehindIt(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		w.send(prepare(1, high, "foreign")).gets("ready 1")
		w.change(func(d *ring.Draft) { d.Replicas = 1 })
		w.send(ping(2, 1)).gets("pong")
		w.send(decide(kvmessage.Commit, 1), ping(2)).gets("ack 1, pong")
		require.Zero(t, f.usage().Keys)
	})
}
