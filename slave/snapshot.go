package slave

import (
	"bytes"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/slave/internal/store"
)

const (
	// maxSnapshots bounds the memory that old tables take. One more displaces the one that
	// was read longest ago, so those that were abandoned are never in the way.
	maxSnapshots = 4

	// snapshotIdle is how long a snapshot that nobody reads may keep the file growing.
	snapshotIdle = time.Minute
)

// snapshot is a slave's part of a backup.
type snapshot struct {
	link.Cut
	pin  *store.Pin
	idle host.Timer
}

// snapshots is safe for concurrent use.
type snapshots struct {
	mu   sync.Mutex
	list []*snapshot // the one that was read last is last
}

func (ss *snapshots) add(cut link.Cut, pin *store.Pin, clock host.Clock) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	if len(ss.list) == maxSnapshots {
		ss.take(ss.list[0].ID).release()
	}
	ss.list = append(ss.list, &snapshot{cut, pin, clock.AfterFunc(snapshotIdle, func() { ss.drop(cut.ID) })})
}

// use returns a snapshot, if there is one, and gives it more time.
func (ss *snapshots) use(id string) *snapshot {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	s := ss.take(id)
	if s != nil {
		s.idle.Reset(snapshotIdle)
		ss.list = append(ss.list, s)
	}
	return s
}

func (ss *snapshots) drop(id string) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	if s := ss.take(id); s != nil {
		s.release()
	}
}

// take removes a snapshot from the list. The caller holds mu.
func (ss *snapshots) take(id string) *snapshot {
	i := slices.IndexFunc(ss.list, func(s *snapshot) bool { return s.ID == id })
	if i < 0 {
		return nil
	}
	s := ss.list[i]
	ss.list = slices.Delete(ss.list, i, i+1)
	return s
}

func (s *snapshot) release() {
	s.idle.Stop()
	s.pin.Release()
}

// cut keeps what the link has committed so far. It must be done before the next message.
func (l *masterLink) cut(m *kvmessage.KVMessage) error {
	id, err := link.ParseOpID(m.TPCOpId)
	if err != nil {
		return err
	}
	cut, err := link.Body[link.Cut](m)
	if err != nil {
		return err
	}
	if pin, err := l.p.store.Pin(); err == nil {
		l.p.snapshots.add(cut, pin, l.slave.cfg.Host.Clock)
	} else if !errors.Is(err, store.ErrUnpinned) {
		return l.p.check(err)
	}
	l.acked = append(l.acked, uint64(id))
	return nil
}

// answerCut takes no notice of the ring: a snapshot has its arcs whoever holds them now.
func (p *participant) answerCut(req *kvmessage.KVMessage) kvmessage.KVMessage {
	at, err := link.Body[kvmessage.SnapshotCursor](req)
	if err != nil {
		return kv.Failure(err)
	}
	if req.Type == link.CutEnd {
		p.snapshots.drop(at.ID)
		return kv.Success()
	}
	s := p.snapshots.use(at.ID)
	if s == nil {
		return kv.Failure(kv.ErrNotFound)
	}
	reply, err := s.page(kv.Key(at.After))
	if errors.Is(err, store.ErrUnpinned) {
		return kv.Failure(kv.ErrNotFound)
	} else if p.check(err) != nil {
		return ioError()
	}
	return reply
}

// page returns the records after a key. One that is damaged has no version.
func (s *snapshot) page(after kv.Key) (kvmessage.KVMessage, error) {
	span := kv.DataSpan
	if span.Contains(after) {
		span = span.After(after)
	}
	reply, visited, size := kvmessage.KVMessage{Type: kvmessage.Resp}, 0, 0
	err := s.pin.Scan(span, func(item store.Item) bool {
		if s.Arcs.Contains(ring.Hash(item.Key)) {
			record, _ := item.Record()
			record.Value = bytes.Clone(record.Value)
			reply.Entries = append(reply.Entries, link.Entry(kv.Write{Key: item.Key, Record: record}))
			size += len(item.Key) + len(record.Value)
		}
		if visited++; visited == scanPage || size >= kv.MaxPageBytes {
			reply.Key = []byte(item.Key)
		}
		return reply.Key == nil
	})
	return reply, err
}
