package commit

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
)

const (
	term      = 7
	opTimeout = 3 * time.Second
)

// The slaves, in ring order.
const a, b, c uint64 = 1 << 62, 2 << 62, 3 << 62

func stamp(sequence uint64) kv.Stamp { return kv.NewStamp(term, sequence) }

func next(r *ring.Ring, edit func(*ring.Draft)) *ring.Ring {
	d := r.Draft()
	edit(d)
	return d.Finish()
}

func member(id uint64) ring.Member {
	return ring.Member{Participant: kv.Participant{ID: id}, Position: id}
}

func firstRing() *ring.Ring {
	return next(&ring.Ring{Replicas: 2, Placement: ring.Successor}, func(d *ring.Draft) {
		for _, id := range []uint64{a, b, c} {
			d.Admit(member(id))
		}
	})
}

// keyOf returns a key whose first replicas are primary and its successor.
func keyOf(primary uint64) kv.Key {
	for i, r := 0, firstRing(); ; i++ {
		if key := kv.Key(fmt.Sprint("u", i)); r.Wanted(ring.Hash(key))[0] == primary {
			return key
		}
	}
}

// cluster is a ledger whose slaves and readers the test plays.
type cluster struct {
	*Ledger
	t       *testing.T
	a, b, c *slave

	published, retired atomic.Int32
}

// Publish is called under the ledger's lock, so it may look at the links.
func (f *cluster) Publish(writes []kv.Write) {
	for _, account := range f.accounts {
		if account.link != nil && slices.Contains(account.link.commits, uint64(writes[0].Version)) {
			f.t.Error("a commit was queued before its writes were published")
		}
	}
	f.published.Add(int32(len(writes)))
}

func (f *cluster) Retire(writes []kv.Write) { f.retired.Add(int32(len(writes))) }

// recovering runs a test on a new master that has links to all its slaves.
func recovering(t *testing.T, test func(*testing.T, *cluster)) {
	synctest.Test(t, func(t *testing.T) {
		f := &cluster{t: t}
		f.Ledger = New(Config{Term: term, TermLength: 100, MinSlaves: 2, Clock: host.Host{}.OrReal().Clock, Publisher: f}, firstRing())
		f.a, f.b, f.c = f.attach(a), f.attach(b), f.attach(c)
		test(t, f)
	})
}

func running(t *testing.T, test func(*testing.T, *cluster)) {
	recovering(t, func(t *testing.T, f *cluster) {
		f.Recover(nil)
		test(t, f)
	})
}

func (f *cluster) change(edit func(*ring.Draft)) {
	f.Adopt(next(f.ring, edit))
	synctest.Wait()
}

// slave is the far end of a link.
type slave struct {
	*Link
	t *testing.T

	mu    sync.Mutex
	inbox []kvmessage.KVMessage
}

func (f *cluster) attach(id uint64) *slave {
	s := &slave{t: f.t}
	s.Link = f.Attach(id, f.ring.Epoch, s)
	return s
}

func (s *slave) Send(m *kvmessage.KVMessage) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	kept := *m
	kept.Ops, kept.Entries, kept.Participants = slices.Clone(m.Ops), slices.Clone(m.Entries), slices.Clone(m.Participants)
	s.inbox = append(s.inbox, kept)
	return 0
}

// gets checks what has arrived since the last call, such as "commit 1, prepare 2", and
// returns it. The numbers are sequence numbers.
func (s *slave) gets(want string) []kvmessage.KVMessage {
	s.t.Helper()
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	inbox := s.inbox
	s.inbox = nil
	var got []string
	for _, m := range inbox {
		ids, text := link.Stamps(&m), string(m.Type)
		if id, err := link.ParseOpID(m.TPCOpId); err == nil {
			ids = append(ids, id)
		}
		for _, id := range slices.Sorted(slices.Values(ids)) {
			text += fmt.Sprint(" ", id.Sequence())
		}
		got = append(got, text)
	}
	require.Equal(s.t, want, strings.Join(got, ", "))
	return inbox
}

func (s *slave) say(typ kvmessage.Type, id kv.Stamp) {
	s.Receive(&kvmessage.KVMessage{Type: typ, Ops: []uint64{uint64(id)}})
	synctest.Wait()
}

func (s *slave) ready(sequence uint64) { s.say(kvmessage.Ready, stamp(sequence)) }
func (s *slave) ack(sequence uint64)   { s.say(kvmessage.Ack, stamp(sequence)) }

// refuse votes abort on the first operation.
func (s *slave) refuse(why string) {
	s.Receive(&kvmessage.KVMessage{Type: kvmessage.Abort, TPCOpId: link.OpID(stamp(1)), Message: why})
}

// call is a request that runs beside the test, under a deadline.
type call struct {
	t       *testing.T
	result  chan error
	unlocks atomic.Int32
}

func (f *cluster) start(request func(ctx context.Context, unlock func()) error) *call {
	w := &call{t: f.t, result: make(chan error, 1)}
	go func() {
		ctx, cancel := context.WithTimeout(f.t.Context(), opTimeout)
		defer cancel()
		w.result <- request(ctx, func() { w.unlocks.Add(1) })
	}()
	synctest.Wait()
	return w
}

// put writes one key of each primary, in one operation.
func (f *cluster) put(primaries ...uint64) *call {
	var writes []kv.Write
	for _, id := range primaries {
		writes = append(writes, kv.Write{Key: keyOf(id), Record: kv.Record{Value: []byte("value")}})
	}
	return f.start(func(ctx context.Context, unlock func()) error { return f.Commit(ctx, writes, unlock) })
}

// waits checks that the call has neither returned nor freed its keys.
func (w *call) waits() {
	w.t.Helper()
	synctest.Wait()
	require.Empty(w.t, w.result, "it has returned")
	require.Zero(w.t, w.unlocks.Load(), "it has freed its keys")
}

// returned gives the result of a call that must have ended without more time passing.
func (w *call) returned() error {
	w.t.Helper()
	synctest.Wait()
	require.Len(w.t, w.result, 1, "it is still waiting")
	return <-w.result
}

// outcome is returned for a write whose fate is certain, so that its keys are free.
func (w *call) outcome() error {
	w.t.Helper()
	err := w.returned()
	require.NotErrorIs(w.t, err, kv.ErrOutcomeUnknown)
	require.EqualValues(w.t, 1, w.unlocks.Load(), "unlocks")
	return err
}

// elapse moves the virtual clock.
func elapse(d time.Duration) {
	<-time.After(d)
	synctest.Wait()
}
