package council

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
)

// snapshots is the [raft.SnapshotStore]. A charter is small, so the latest is kept as one
// value in the store.
type snapshots struct{ store *store }

type snapshot struct {
	Meta    raft.SnapshotMeta `json:"meta"`
	Charter []byte            `json:"charter"`
}

func (s *store) snapshots() snapshots { return snapshots{s} }

func (s snapshots) Create(version raft.SnapshotVersion, index, term uint64, voters raft.Configuration, votersIndex uint64, _ raft.Transport) (raft.SnapshotSink, error) {
	return &sink{store: s.store, meta: raft.SnapshotMeta{
		Version: version, ID: fmt.Sprint(term, "-", index), Index: index, Term: term, Configuration: voters, ConfigurationIndex: votersIndex,
	}}, nil
}

func (s snapshots) List() ([]*raft.SnapshotMeta, error) {
	latest, err := get[snapshot](s.store, snapshotKey)
	if errors.Is(err, raftboltdb.ErrKeyNotFound) {
		return nil, nil
	}
	return []*raft.SnapshotMeta{&latest.Meta}, err
}

func (s snapshots) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	latest, err := get[snapshot](s.store, snapshotKey)
	if err == nil && latest.Meta.ID != id {
		err = fmt.Errorf("snapshot %s has been replaced", id)
	}
	return &latest.Meta, io.NopCloser(bytes.NewReader(latest.Charter)), err
}

type sink struct {
	bytes.Buffer
	store *store
	meta  raft.SnapshotMeta
	done  bool
}

func (s *sink) ID() string { return s.meta.ID }

func (s *sink) Cancel() error {
	s.done = true
	return nil
}

// Close keeps the newer snapshot, when this master's own races one from the leader.
func (s *sink) Close() error {
	if s.done {
		return nil
	}
	s.done, s.meta.Size = true, int64(s.Len())
	s.store.entered.Store(new(s.store.clock.Now()))
	return s.store.write(func() error {
		if latest, err := get[snapshot](s.store, snapshotKey); err == nil && latest.Meta.Index > s.meta.Index {
			return nil
		}
		return s.store.BoltStore.Set([]byte(snapshotKey), encode(snapshot{s.meta, s.Bytes()}))
	})
}
