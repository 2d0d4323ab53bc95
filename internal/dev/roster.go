package dev

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"path/filepath"
	"slices"
	"sync"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/statefile"
	"github.com/tandemkv/tandem/kvmessage"
)

// entry is a slave that has been started from a directory.
type entry struct {
	Name string             `json:"name"`         // that of its directory
	ID   *kvmessage.SlaveID `json:"id,omitempty"` // nil if the master chooses
	Left bool               `json:"left,omitempty"`
}

// roster is the durable list of a directory's slaves, and the claim on it.
type roster struct {
	dir  string
	lock io.Closer
	file statefile.File[[]entry]

	mu      sync.Mutex
	entries []entry
}

// openRoster claims the run's directory, and lists there as many slaves as asked for.
func openRoster(config Config) (r *roster, err error) {
	disk := host.Host{}.OrReal().Disk
	if config.Join == "" {
		r, err = claimRoster(disk, config.Dir)
	} else {
		r, err = claimJoiningRoster(disk, config.Dir)
	}
	if err != nil {
		return nil, err
	}
	if err := r.grow(config.Slaves, config.Join == ""); err != nil {
		r.close()
		return nil, err
	}
	return r, nil
}

func claimRoster(disk host.Disk, dir string) (*roster, error) {
	lock, err := host.Claim(disk, dir)
	if err != nil {
		return nil, err
	}
	return loadRoster(disk, dir, lock)
}

// claimJoiningRoster takes the first of dir/join1, dir/join2... that is neither in
// use nor spent, so that any number of runs can share dir with their master's.
func claimJoiningRoster(disk host.Disk, dir string) (*roster, error) {
	for n := 1; ; n++ {
		dir := filepath.Join(dir, fmt.Sprintf("join%d", n))
		var lock io.Closer
		err := disk.MkdirAll(dir)
		if err == nil {
			lock, err = disk.Lock(dir)
		}
		if errors.Is(err, host.ErrLocked) {
			continue
		}
		if err != nil {
			return nil, fmt.Errorf("cannot use directory %s (%w): make it a writable directory, or choose another --dir", dir, host.Cause(err))
		}
		r, err := loadRoster(disk, dir, lock)
		if err != nil || len(r.entries) == 0 || len(r.staying()) > 0 {
			return r, err
		}
		r.close()
	}
}

func loadRoster(disk host.Disk, dir string, lock io.Closer) (*roster, error) {
	file := statefile.File[[]entry]{Disk: disk, Path: filepath.Join(dir, "roster"), Kind: "roster", Format: 1}
	entries, err := file.Load()
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		lock.Close()
		return nil, err
	}
	return &roster{dir: dir, lock: lock, file: file, entries: entries}, nil
}

// grow adds slaves until n have been listed, counting those that have left. It
// never removes one, since that would hide its data. The founders of a cluster
// get equal shares of the ring; only the master knows where a later slave fits.
func (r *roster) grow(n int, ownMaster bool) error {
	blank := len(r.entries) == 0
	if blank && n == 0 {
		n = defaultSlaves
	}
	for i := len(r.entries); i < n; i++ {
		slave := entry{Name: fmt.Sprintf("slave%d", i+1)}
		if blank && ownMaster {
			share := math.MaxUint64 / uint64(n)
			slave.ID = new(kvmessage.SlaveID(share/2 + uint64(i)*share))
		}
		r.entries = append(r.entries, slave)
	}
	return r.file.Save(r.entries)
}

// staying returns the slaves that have not left the ring.
func (r *roster) staying() []entry {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(r.entries), func(e entry) bool { return e.Left })
}

func (r *roster) markLeft(name string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.entries[slices.IndexFunc(r.entries, func(e entry) bool { return e.Name == name })].Left = true
	return r.file.Save(r.entries)
}

func (r *roster) close() { r.lock.Close() }
