package mover

import (
	"maps"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/commit"
	"github.com/tandemkv/tandem/master/internal/locks"
	"github.com/tandemkv/tandem/master/internal/peer/peertest"
	"github.com/tandemkv/tandem/master/internal/roster"
	"github.com/tandemkv/tandem/master/internal/view"
)

// records gives each key's version, which stands for its value too.
type records = map[kv.Key]kv.Stamp

// damaged is the version of a record that fails its checksum.
const damaged kv.Stamp = 666

func record(version kv.Stamp) kv.Record {
	if version == 0 {
		return kv.Record{}
	}
	return kv.Record{Value: []byte(version.String()), Version: version}
}

// slave answers reads from a map, and acknowledges installs to it.
type slave struct {
	id   uint64
	link *commit.Link

	mu      sync.Mutex
	records records
	deaf    bool // it acknowledges nothing
}

func (s *slave) Send(m *kvmessage.KVMessage) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	if id, err := link.ParseOpID(m.TPCOpId); err == nil && m.Type == link.Install && !s.deaf {
		for _, e := range m.Entries {
			if s.records[kv.Key(e.Key)] = kv.Stamp(e.Version); e.Value == nil {
				delete(s.records, kv.Key(e.Key))
			}
		}
		go s.link.Receive(&kvmessage.KVMessage{Type: kvmessage.Ack, Ops: []uint64{uint64(id)}})
	}
	return 0
}

func (s *slave) answer(t *testing.T, req *kvmessage.KVMessage) kvmessage.KVMessage {
	s.mu.Lock()
	defer s.mu.Unlock()
	reply := kvmessage.KVMessage{Type: kvmessage.Resp}
	add := func(key kv.Key, r kv.Record) {
		reply.Entries = append(reply.Entries, link.Entry(kv.Write{Key: key, Record: r}))
	}
	switch req.Type {
	case link.Fetch:
		for _, e := range req.Entries {
			if s.records[kv.Key(e.Key)] == damaged {
				return kvmessage.Failure(link.CodeDamaged, kvmessage.IOError)
			}
			add(kv.Key(e.Key), record(s.records[kv.Key(e.Key)]))
		}
	case link.List:
		listing, err := link.Body[link.Query](req)
		assert.NoError(t, err)
		keys := slices.DeleteFunc(slices.Sorted(maps.Keys(s.records)), func(key kv.Key) bool { return !listing.Span().Contains(key) })
		if len(keys) >= listing.Limit {
			keys = keys[:listing.Limit]
			reply.Key = []byte(keys[len(keys)-1])
		}
		for _, key := range keys {
			if version := s.records[key]; version == damaged {
				add(key, kv.Record{Value: []byte{}})
			} else if listing.Arcs.Contains(ring.Hash(key)) {
				add(key, record(version))
			}
		}
	default:
		return link.WithBody(kvmessage.Resp, link.Usage{})
	}
	return reply
}

func (s *slave) holds() records {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.records)
}

// fixture is a mover and three slaves, each a replica of every key.
type fixture struct {
	*Mover
	t                     *testing.T
	at                    *roster.Snapshot // the roster is not running, so the test may fill this in
	source, spare, target *slave
}

// withRing runs a test on a ring of epoch 2, in which the given slaves have been readmitted.
func withRing(t *testing.T, readmitted []uint64, test func(*testing.T, *fixture)) {
	synctest.Test(t, func(t *testing.T) {
		r := &ring.Ring{Replicas: 3}
		for _, ids := range [][]uint64{{1, 2, 3}, readmitted} {
			d := r.Draft()
			for _, id := range ids {
				d.Remove(id)
				d.Admit(ring.Member{Participant: kv.Participant{ID: id}, Position: id})
			}
			r = d.Finish()
		}
		clock, v := host.Host{}.OrReal().Clock, view.New(0)
		ledger := commit.New(commit.Config{Term: 1, TermLength: 1_000, MinSlaves: 2, Clock: clock, Publisher: v}, r)
		ledger.Recover(nil)
		members := roster.New(roster.Config{Save: func(*ring.Ring, []kv.Progress) error { return nil }}, r, ledger)
		f := &fixture{t: t, at: members.Snapshot(), Mover: New(Config{
			Locks: &locks.Table{}, View: v, Ledger: ledger, Roster: members, Page: 2, Timeout: time.Second, Clock: clock,
		})}
		f.source, f.spare, f.target = f.attach(1), f.attach(2), f.attach(3)
		test(t, f)
	})
}

func (f *fixture) attach(id uint64) *slave {
	s := &slave{id: id, records: records{}}
	s.link = f.Ledger.Attach(id, f.at.Ring.Epoch, s)
	f.at.Sessions[id] = peertest.Session(f.t, func(req *kvmessage.KVMessage) kvmessage.KVMessage { return s.answer(f.t, req) })
	return s
}

func (f *fixture) pass() *pass {
	m, _ := f.at.Ring.Member(f.target.id)
	return newPass(f.at, m.Participant)
}

// start runs a pass until it ends or waits.
func (f *fixture) start(p *pass) chan error {
	result := make(chan error, 1)
	go func() { result <- f.run(f.t.Context(), p) }()
	synctest.Wait()
	return result
}

func (f *fixture) inSync() bool { return !f.Roster.Snapshot().Ring.Lacks(f.target.id) }
