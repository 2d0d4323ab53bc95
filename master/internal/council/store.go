package council

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	"golang.org/x/sync/semaphore"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/statefile"
)

// The store is one file of raft-boltdb's. Besides Raft's own keys it has headKey and
// snapshotKey. Their values, and the data of each log entry, end in a CRC-32C.
const (
	storeName   = "raft.db"
	storeFormat = 1
	headKey     = "tandem"
	snapshotKey = "snapshot"
)

type head struct {
	Format int      `json:"format"`
	Self   identity `json:"self"`
}

// store is Raft's log and stable store. The first write that fails is its last.
type store struct {
	*raftboltdb.BoltStore
	self  identity
	path  string
	loan  host.Loan
	clock host.Clock
	fail  func(error)

	turn    *semaphore.Weighted
	failed  bool                      // under turn
	writing atomic.Pointer[time.Time] // since when
	entered atomic.Pointer[time.Time]
}

// Joined reports whether a directory is that of one of several masters.
func Joined(disk host.Disk, dir string) bool {
	names, _ := disk.List(dir) // a directory that cannot be read fails its next use
	return slices.Contains(names, storeName)
}

func newStore(cfg *Config, name string, fail func(error)) (s *store, err error) {
	s = &store{path: filepath.Join(cfg.Dir, name), clock: cfg.Host.Clock, fail: fail, turn: semaphore.NewWeighted(1)}
	s.entered.Store(new(s.clock.Now())) // the entries that it finds may be of this very moment
	if s.loan, err = cfg.Host.Disk.LendDB(s.path); err != nil {
		return nil, err
	}
	s.BoltStore, err = raftboltdb.New(raftboltdb.Options{
		Path: s.loan.Path, MsgpackUseNewTimeFormat: true,
		BoltOptions: &bbolt.Options{Timeout: time.Second, NoSync: s.loan.NoSync, NoGrowSync: s.loan.NoSync},
	})
	return s, err
}

// createStore gives the file its name only when it is whole. A founder's has itself as
// the only voter.
func createStore(cfg *Config, self identity, founds bool, settings *raft.Config) error {
	disk, temp := cfg.Host.Disk, storeName+".tmp"
	if err := disk.Remove(filepath.Join(cfg.Dir, temp)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	var failure error
	s, err := newStore(cfg, temp, func(err error) { failure = err })
	if err != nil {
		return err
	}
	if founds {
		voters := raft.Configuration{Servers: []raft.Server{{ID: self.id(), Address: raft.ServerAddress(self.id())}}}
		err = raft.BootstrapCluster(settings, s, s, s.snapshots(), nil, voters)
	}
	if err := errors.Join(err, s.Set([]byte(headKey), encode(head{storeFormat, self})), s.Close(), failure); err != nil {
		return err
	}
	if err := disk.Rename(s.path, filepath.Join(cfg.Dir, storeName)); err != nil {
		return err
	}
	return disk.SyncDir(cfg.Dir)
}

func openStore(cfg *Config, fail func(error)) (*store, error) {
	// A crash may have left the file's name short of the disk.
	if err := cfg.Host.Disk.SyncDir(cfg.Dir); err != nil {
		return nil, fmt.Errorf("cannot write to directory %s (%w): make it writable and give it room", cfg.Dir, host.Cause(err))
	}
	s, err := newStore(cfg, storeName, fail)
	if err != nil {
		return nil, fmt.Errorf("cannot open %s (%w): if it is damaged, start this master on an empty --dir", filepath.Join(cfg.Dir, storeName), err)
	}
	h, err := get[head](s, headKey)
	if err == nil && h.Format > storeFormat {
		err = statefile.NewerFormat(s.path, h.Format, storeFormat)
	}
	if err = errors.Join(err, s.verify()); err != nil {
		s.Close()
		return nil, err
	}
	s.self = h.Self
	return s, nil
}

// verify reads what Raft will, which would panic at an error.
func (s *store) verify() error {
	first, err := s.FirstIndex()
	last, lastErr := s.LastIndex()
	for err = errors.Join(err, lastErr); first > 0 && first <= last && err == nil; first++ {
		if err = s.GetLog(first, &raft.Log{}); errors.Is(err, raft.ErrLogNotFound) {
			err = nil // a snapshot from the leader has filled the gap
		}
	}
	return err
}

// write makes one change to the file.
func (s *store) write(change func() error) error {
	if err := s.turn.Acquire(context.Background(), 1); err != nil {
		return err
	}
	defer s.turn.Release(1)
	if s.failed {
		return raft.ErrRaftShutdown
	}
	s.writing.Store(new(s.clock.Now()))
	defer s.writing.Store(nil)
	err := s.loan.Update(change)
	if s.failed = err != nil; s.failed {
		s.fail(fmt.Errorf("cannot write to %s (%w): make it writable and give it room", s.path, host.Cause(err)))
	}
	return err
}

// stalled returns how long the present write has taken.
func (s *store) stalled() time.Duration {
	if since := s.writing.Load(); since != nil {
		return s.clock.Now().Sub(*since)
	}
	return 0
}

// lastEntry returns a time by which every entry in the store had been sent.
func (s *store) lastEntry() time.Time { return *s.entered.Load() }

func (s *store) StoreLog(log *raft.Log) error { return s.StoreLogs([]*raft.Log{log}) }

func (s *store) StoreLogs(logs []*raft.Log) error {
	sealed := make([]*raft.Log, len(logs))
	for i, log := range logs {
		if log.Type == raft.LogCommand {
			s.entered.Store(new(s.clock.Now()))
		}
		sealed[i] = new(*log)
		sealed[i].Data = seal(log.Data)
	}
	return s.write(func() error { return s.BoltStore.StoreLogs(sealed) })
}

func (s *store) GetLog(index uint64, log *raft.Log) (err error) {
	if err = s.BoltStore.GetLog(index, log); err == nil {
		log.Data, err = s.unseal(log.Data)
	}
	return err
}

func (s *store) DeleteRange(first, last uint64) error {
	return s.write(func() error { return s.BoltStore.DeleteRange(first, last) })
}

func (s *store) Set(key, value []byte) error {
	return s.write(func() error { return s.BoltStore.Set(key, value) })
}

// SetUint64 hides a failure, at which Raft would panic. The master is then on its way
// out, and until it is gone can neither vote nor take an entry, since those write too.
func (s *store) SetUint64(key []byte, value uint64) error {
	_ = s.write(func() error { return s.BoltStore.SetUint64(key, value) })
	return nil
}

func encode[T any](value T) []byte {
	data, err := json.Marshal(value)
	if err != nil {
		panic(err) // only a type can be at fault
	}
	return seal(data)
}

func get[T any](s *store, key string) (value T, err error) {
	data, err := s.Get([]byte(key))
	if err == nil {
		data, err = s.unseal(data)
	}
	if err == nil {
		err = json.Unmarshal(data, &value)
	}
	return value, err
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func seal(data []byte) []byte {
	return binary.BigEndian.AppendUint32(slices.Clip(data), crc32.Checksum(data, castagnoli))
}

func (s *store) unseal(sealed []byte) ([]byte, error) {
	data := sealed[:max(0, len(sealed)-crc32.Size)]
	if !slices.Equal(seal(data), sealed) {
		return nil, fmt.Errorf("%s is %w: start this master on an empty --dir", s.path, kv.ErrCorrupt)
	}
	return data, nil
}
