package slave

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/internal/statefile"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/slave/internal/store"
	"github.com/tandemkv/tandem/tpclog"
)

// The names in a slave's directory.
const (
	stateName   = "state"
	storeName   = "data.db"
	logName     = "log"
	damagedName = "damaged" // the files that were last replaced, kept as evidence
)

// identity is the content of the state file.
type identity struct {
	ID        *kvmessage.SlaveID `json:"id"`
	Name      string             `json:"name,omitempty"`
	Directory string             `json:"directory"`
	Created   bool               `json:"created"`        // the store and the log exist, so their absence is damage
	Bare      bool               `json:"bare,omitempty"` // it has voted without a master
	Port      string             `json:"port"`
	Term      link.Term          `json:"term"`
	Master    link.Master        `json:"master"`
	Ring      *ring.Ring         `json:"ring"` // nil until the slave has joined a cluster
}

// member returns the slave as its ring has it.
func (id *identity) member() (m ring.Member) {
	if id.Ring != nil {
		m, _ = id.Ring.Member(uint64(*id.ID))
	}
	return m
}

// expectation returns what a peer that means to reach this slave expects.
func (id *identity) expectation() (e link.Expectation) {
	if id.Ring != nil {
		e = link.Expectation{Cluster: id.Ring.Cluster, Directory: id.Directory}
	}
	return e
}

// claim fits the identity to the slave's flags, or says why the two cannot go together.
func (id *identity) claim(cfg *Config) error {
	switch {
	case cfg.ID != nil && id.ID != nil && *cfg.ID != *id.ID:
		return fmt.Errorf("directory %s belongs to slave %s, not %s: leave out --id and --name, or choose another --dir", cfg.Dir, id.ID, cfg.ID)
	case cfg.bare() && id.Ring != nil:
		return fmt.Errorf("directory %s belongs to a cluster: give --master, or choose another --dir", cfg.Dir)
	case !cfg.bare() && id.Bare:
		return fmt.Errorf("directory %s holds the data of a slave without a master: leave out --master, or choose another --dir", cfg.Dir)
	}
	id.ID, id.Name = cmp.Or(id.ID, cfg.ID), cmp.Or(cfg.Name, id.Name)
	return nil
}

// directory is a slave's files.
type directory struct {
	disk host.Disk
	path string
}

func (d directory) join(names ...string) string {
	return filepath.Join(d.path, filepath.Join(names...))
}

func (d directory) state() statefile.File[identity] {
	return statefile.File[identity]{Disk: d.disk, Path: d.join(stateName), Kind: "slave", Format: 1}
}

func (d directory) log(segmentSize int) tpclog.Config {
	return tpclog.Config{Disk: d.disk, Dir: d.join(logName), SegmentSize: segmentSize}
}

// storeFile returns where the store really is: an operator may have linked it to another disk.
func (d directory) storeFile() string {
	name := d.join(storeName)
	if info, err := os.Lstat(name); err == nil && info.Mode()&fs.ModeSymlink != 0 {
		if target, err := filepath.EvalSymlinks(name); err == nil {
			return target
		}
	}
	return name
}

// syncNames makes durable what a crash may have left short of the disk: the new name of
// the state file, or of a compacted store.
func (d directory) syncNames() error {
	if file := d.storeFile(); file != d.join(storeName) {
		if err := d.disk.SyncDir(filepath.Dir(file)); err != nil {
			return err
		}
	}
	return d.disk.SyncDir(d.path)
}

// identity returns the stored identity, or a new one if there is none or it is corrupt.
func (d directory) identity() (identity, error) {
	if err := d.syncNames(); err != nil {
		return identity{}, err
	}
	id, err := d.state().Load()
	if errors.Is(err, fs.ErrNotExist) {
		var names []string
		if names, err = d.disk.List(d.path); slices.Contains(names, storeName) {
			err = fmt.Errorf("%s is %w: it has data, but no file named %s", d.path, kv.ErrCorrupt, stateName)
		}
	}
	if id.Directory == "" {
		id = identity{Directory: rand.Text()}
	}
	return id, err
}

// stored is for the tools that work on a stopped slave, whose identity must exist.
func (d directory) stored() (identity, error) {
	id, err := d.state().Load()
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%s has no file named %s: name the --dir of a slave", d.path, stateName)
	}
	return id, err
}

// inUse is their error when the slave still runs.
func (d directory) inUse() error {
	return fmt.Errorf("directory %s is in use: stop its slave first", d.path)
}

// create makes an empty store and log.
func (d directory) create() error {
	if err := store.Create(d.disk, d.join(storeName)); err != nil {
		return err
	}
	if err := tpclog.Create(d.log(0)); err != nil {
		return err
	}
	return d.disk.SyncDir(d.path)
}

// setAside moves the store and the log out of the way.
func (d directory) setAside() error {
	segments, err := d.disk.List(d.join(logName))
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	if err := errors.Join(err, d.disk.MkdirAll(d.join(damagedName)), d.disk.MkdirAll(d.join(logName))); err != nil {
		return err
	}
	paths := []string{d.join(storeName)}
	for _, name := range segments {
		paths = append(paths, d.join(logName, name))
	}
	for _, path := range paths {
		if err := d.disk.Rename(path, d.join(damagedName, filepath.Base(path))); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return errors.Join(d.disk.SyncDir(d.join(damagedName)), d.disk.SyncDir(d.join(logName)), d.disk.SyncDir(d.path))
}

// logSize returns the size of the log's files. One that a checkpoint removes
// meanwhile counts for nothing.
func (d directory) logSize() (total int64) {
	names, _ := d.disk.List(d.join(logName))
	for _, name := range names {
		if f, err := d.disk.Open(d.join(logName, name), os.O_RDONLY); err == nil {
			size, _ := f.Size()
			total += size
			f.Close()
		}
	}
	return total
}
