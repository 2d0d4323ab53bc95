package simdisk

import (
	"errors"
	"os"
	"syscall"

	"go.etcd.io/bbolt"

	"github.com/tandemkv/tandem/internal/host"
)

// mapSize holds any simulated database, so that a commit never waits on a mutex for
// the readers of a smaller map.
const mapSize = 256 << 20

// growthStep keeps a database's file small enough to copy often.
const growthStep = 16 << 10

// database is a bbolt file.
type database struct {
	path string // the real one
}

func newDatabase(scratch string, content []byte) (*database, error) {
	f, err := os.CreateTemp(scratch, "*.db")
	if err != nil {
		return nil, err
	}
	_, err = f.Write(content)
	return &database{f.Name()}, errors.Join(err, f.Close())
}

func (*database) powerCut(luck) {}

func (db *database) clone(scratch string) (node, error) {
	content, err := os.ReadFile(db.path)
	if err != nil {
		return nil, err
	}
	return newDatabase(scratch, content)
}

// OpenDB fails if an earlier process has yet to close the database. It creates one only
// if the options have no OpenFile, whose one use is to forbid that.
func (m mount) OpenDB(path string, options *bbolt.Options) (host.DB, error) {
	if options == nil {
		options = bbolt.DefaultOptions
	}
	var db *database
	err := m.change(Create, path, func() (err error) {
		if db, err = find[*database](m.disk, path); errors.Is(err, syscall.ENOENT) && !options.ReadOnly && options.OpenFile == nil {
			db, err = m.disk.createDatabase(path)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	quick := *options
	quick.NoSync, quick.NoGrowSync, quick.InitialMmapSize, quick.Timeout = true, true, mapSize, 1
	quick.OpenFile = nil
	bolt, err := bbolt.Open(db.path, 0o600, &quick)
	if err != nil {
		return nil, err
	}
	bolt.AllocSize = growthStep
	return &openDatabase{m, path, bolt}, nil
}

func (m mount) LendDB(path string) (host.Loan, error) {
	var db *database
	err := m.change(Create, path, func() (err error) {
		if db, err = find[*database](m.disk, path); errors.Is(err, syscall.ENOENT) {
			db, err = m.disk.createDatabase(path)
		}
		return err
	})
	if err != nil {
		return host.Loan{}, err
	}
	return host.Loan{Path: db.path, NoSync: true, Update: func(transaction func() error) error { return m.commit(path, transaction) }}, nil
}

func (d *Disk) createDatabase(path string) (*database, error) {
	e, err := d.entry(path)
	if err != nil {
		return nil, err
	}
	if d.room == 0 {
		return nil, syscall.ENOSPC
	}
	db, err := newDatabase(d.scratch, nil)
	if err == nil {
		e.parent.change(relink{add: e.name, node: db})
	}
	return db, err
}

type openDatabase struct {
	mount
	path string
	bolt *bbolt.DB
}

func (db *openDatabase) Begin(writable bool) (*bbolt.Tx, error) {
	if writable {
		// Its commit would get past the faults.
		return nil, pathError("begin", db.path, errors.ErrUnsupported)
	}
	if err := db.process.Err(); err != nil {
		return nil, pathError("begin", db.path, err)
	}
	return db.bolt.Begin(false)
}

func (db *openDatabase) Update(fn func(*bbolt.Tx) error) error {
	return db.commit(db.path, func() error { return db.bolt.Update(fn) })
}

// commit may take effect although it fails, as when only its last sync does.
func (m mount) commit(path string, transaction func() error) error {
	var lands bool
	fault := m.attempt(Commit, path, func(fault error) error {
		if m.disk.room == 0 {
			return syscall.ENOSPC
		}
		lands = fault == nil || m.disk.rand.IntN(2) == 0
		return fault
	})
	if !lands {
		return fault
	}
	return errors.Join(fault, transaction())
}

func (db *openDatabase) Close() error { return db.bolt.Close() }
