package coordinator

import (
	"testing"
	"testing/synctest"
	"time"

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

const (
	key kv.Key = "ukey"

	primary, successor uint64 = 1, 2
)

// fixture is a coordinator whose two slaves the test plays.
type fixture struct {
	*Coordinator
	t       *testing.T
	at      *roster.Snapshot // the roster is not running, so the test may fill this in
	links   map[uint64]*commit.Link
	sent    prepares // to the primary
	damaged []uint64
}

type prepares chan kv.Stamp

func (p prepares) Send(m *kvmessage.KVMessage) int64 {
	if p != nil && m.Type == link.Prepare {
		id, _ := link.ParseOpID(m.TPCOpId)
		p <- id
	}
	return 0
}

func recovering(t *testing.T, test func(*testing.T, *fixture)) {
	synctest.Test(t, func(t *testing.T) {
		d := (&ring.Ring{Replicas: 2}).Draft()
		for _, id := range []uint64{primary, successor} {
			d.Admit(ring.Member{Participant: kv.Participant{ID: id}, Position: id})
		}
		r, clock, v := d.Finish(), host.Host{}.OrReal().Clock, view.New(1<<20)
		ledger := commit.New(commit.Config{Term: 2, TermLength: 100, MinSlaves: 2, Clock: clock, Publisher: v}, r)
		f := &fixture{t: t, sent: make(prepares, 10)}
		f.Coordinator = &Coordinator{
			Locks: &locks.Table{}, View: v, Ledger: ledger, Roster: roster.New(roster.Config{}, r, ledger),
			Limits: kv.Limits{Key: 8, Value: 8}, Clock: clock, OpTimeout: 3 * time.Second, ReadTimeout: time.Second,
			Damaged: func(slave uint64, _ kv.Key) { f.damaged = append(f.damaged, slave) },
		}
		f.AssumeBlank()
		f.at = f.Roster.Snapshot()
		f.links = map[uint64]*commit.Link{primary: ledger.Attach(primary, 1, f.sent), successor: ledger.Attach(successor, 1, prepares(nil))}
		test(t, f)
	})
}

func running(t *testing.T, test func(*testing.T, *fixture)) {
	recovering(t, func(t *testing.T, f *fixture) {
		f.Ledger.Recover(nil)
		test(t, f)
	})
}

// say has both slaves send the same word on an operation.
func (f *fixture) say(typ kvmessage.Type, id kv.Stamp) {
	for _, k := range f.links {
		k.Receive(&kvmessage.KVMessage{Type: typ, Ops: []uint64{uint64(id)}, TPCOpId: link.OpID(id), Message: "no"})
	}
	synctest.Wait()
}

func (f *fixture) serve(id uint64, answer answering) {
	f.at.Sessions[id] = peertest.Session(f.t, answer)
}

// holding answers with a value, or an absence if it is nil.
func holding(value []byte) answering {
	return func(*kvmessage.KVMessage) kvmessage.KVMessage {
		return kvmessage.KVMessage{Type: kvmessage.Resp, Entries: []kvmessage.Entry{{Key: []byte(key), Value: value}}}
	}
}

func refusing(code kvmessage.Code) answering {
	return func(*kvmessage.KVMessage) kvmessage.KVMessage { return kvmessage.Failure(code, "no") }
}

// after holds an answer back until release is closed.
func (answer answering) after(release <-chan struct{}) answering {
	return func(req *kvmessage.KVMessage) kvmessage.KVMessage {
		<-release
		return answer(req)
	}
}

// start runs a request until it ends or waits.
func start[T any](request func() T) chan T {
	result := make(chan T, 1)
	go func() { result <- request() }()
	synctest.Wait()
	return result
}

func (f *fixture) put(value string) chan error {
	return start(func() error {
		_, err := f.Commit(f.t.Context(), kv.Put(key, []byte(value)))
		return err
	})
}

func (f *fixture) del(key kv.Key) error {
	_, err := f.Commit(f.t.Context(), kv.Del(key))
	return err
}

// get returns the key's value, or the text of the error.
func (f *fixture) get() string {
	record, err := f.Get(f.t.Context(), key)
	if err != nil {
		return err.Error()
	}
	return string(record.Value)
}

// answering is what a slave says to reads.
type answering func(req *kvmessage.KVMessage) kvmessage.KVMessage
