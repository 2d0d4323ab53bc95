package master

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/council"
	"github.com/tandemkv/tandem/master/internal/peer/peertest"
)

func (*overtaken) Life() context.Context { return context.Background() }

// cuts is a link that shows the ID of each cut that is sent on it.
type cuts chan uint64

func (c cuts) Send(m *kvmessage.KVMessage) int64 {
	if id, err := link.ParseOpID(m.TPCOpId); m.Type == link.CutReq && err == nil {
		c <- uint64(id)
	}
	return 0
}

func TestASnapshotCountsOnlyIfTheLeaseOutlastsItsCut(t *testing.T) {
	cfg, stored, held := configOn(t, simdisk.New(0, "")), storedState(), &overtaken{}
	stored.Ring.Ranges = stored.Ring.Ranges[1:] // one slave holds everything
	l, err := newLeader(cfg, link.Master{}, nil, stored, tenure{save: cfg.save, seat: held})
	require.NoError(t, err)
	l.ledger.Recover(nil)
	source, sent := stored.Ring.Members[1].ID, make(cuts, 1)
	scanned := make(chan kvmessage.Type, 1)
	l.roster.Snapshot().Sessions[source] = peertest.Session(t, func(req *kvmessage.KVMessage) kvmessage.KVMessage {
		scanned <- req.Type
		return kvmessage.KVMessage{Type: kvmessage.Resp}
	})
	slave := l.ledger.Attach(source, stored.Ring.Epoch, sent)

	for _, want := range []error{nil, council.ErrDeposed} {
		go func() {
			id := <-sent
			held.lapsed = want != nil
			slave.Receive(&kvmessage.KVMessage{Type: kvmessage.Ack, Ops: []uint64{id}})
		}()
		require.Equal(t, want, errOf(l.OpenSnapshot(t.Context())))
		require.Len(t, scanned, 1, "a scan spares the link the sorting")
		require.Equal(t, link.Walk, <-scanned)
	}
}
