package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"
	"strings"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/statefile"
	"github.com/tandemkv/tandem/tpclog"
)

// mapping is the address space that is set aside for the file. Until the file
// outgrows it, a reader never holds a checkpoint up.
const mapping = 16 << 30

// Create makes an empty store, in place of whatever an earlier try has left at path.
func Create(disk host.Disk, path string) error {
	if err := disk.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	db, err := disk.OpenDB(path, &bbolt.Options{Timeout: time.Second})
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		_, errRecords := tx.CreateBucket(recordsBucket)
		_, errExpiry := tx.CreateBucket(expiryBucket)
		_, errMeta := tx.CreateBucket(metaBucket)
		if err := errors.Join(errRecords, errExpiry, errMeta); err != nil {
			return err
		}
		return errors.Join(
			putMeta(tx, formatKey, order.AppendUint32(nil, format)),
			putMeta(tx, totalsKey, Totals{}.encode()),
			putCheckpoint(tx, tpclog.Checkpoint{}),
		)
	})
	return errors.Join(err, db.Close())
}

// Open returns a store as its last checkpoint left it, and that checkpoint.
func Open(disk host.Disk, path string, readOnly bool) (*Store, tpclog.Checkpoint, error) {
	s := &Store{path: path, table: table{latest: map[kv.Key]entry{}}, pins: map[*Pin]struct{}{}, mapped: leastMapped}
	var checkpoint tpclog.Checkpoint
	err := s.guard(func() (err error) {
		s.db, err = disk.OpenDB(path, &bbolt.Options{
			ReadOnly:        readOnly,
			Timeout:         time.Second,
			InitialMmapSize: mapping,
			// The array hands out the lowest pages first, which spares the run that each commit
			// needs for the free list itself. The map splits any run, so the file grows for ever.
			FreelistType: bbolt.FreelistArrayType,
			OpenFile: func(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
				s.file, err = os.OpenFile(name, flag&^os.O_CREATE, mode)
				return s.file, err
			},
		})
		if unreadable(err) {
			return s.corrupt(err.Error())
		}
		return err
	})
	if err != nil {
		return nil, checkpoint, err
	}
	err = s.view(func(tx *bbolt.Tx) error {
		stored, err := s.meta(tx, formatKey)
		if err != nil {
			return err
		}
		if found := int(order.Uint32(stored)); found != format {
			return statefile.NewerFormat(path, found, format)
		}
		if stored, err = s.meta(tx, checkpointKey); err == nil {
			checkpoint = tpclog.Checkpoint{Position: order.Uint64(stored), State: bytes.Clone(stored[8:])}
		}
		return err
	})
	if err != nil {
		return nil, checkpoint, errors.Join(err, s.Close())
	}
	return s, checkpoint, nil
}

// unreadable tells bbolt's complaints about a file's content from failures of the disk.
func unreadable(err error) bool {
	return err != nil && (errors.Is(err, fs.ErrNotExist) || errors.Is(err, bolterrors.ErrInvalid) ||
		errors.Is(err, bolterrors.ErrChecksum) || errors.Is(err, bolterrors.ErrVersionMismatch) ||
		strings.Contains(err.Error(), "file size too small"))
}

// Close waits for the reads in progress, and releases the pins.
func (s *Store) Close() error { return s.unpinned(s.db.Close) }

func (s *Store) corrupt(why string) error {
	return fmt.Errorf("%s is %w: %s", s.path, kv.ErrCorrupt, why)
}

// guard runs f, which uses bbolt. On a damaged page bbolt panics, or reads outside
// its mapping.
func (s *Store) guard(f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = s.corrupt(fmt.Sprint(cause))
		}
	}()
	return f()
}

func (s *Store) view(f func(*bbolt.Tx) error) error {
	return s.guard(func() (err error) {
		tx, err := s.db.Begin(false)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, tx.Rollback()) }()
		return f(tx)
	})
}

func (s *Store) meta(tx *bbolt.Tx, key []byte) ([]byte, error) {
	var data []byte
	if bucket := tx.Bucket(metaBucket); bucket != nil {
		data = bucket.Get(key)
	}
	if len(data) < 4 || order.Uint32(data) != checksum(data[4:]) {
		return nil, s.corrupt(fmt.Sprintf("its %s entry is missing or fails its checksum", key))
	}
	return data[4:], nil
}

func putMeta(tx *bbolt.Tx, key, value []byte) error {
	return tx.Bucket(metaBucket).Put(key, append(order.AppendUint32(nil, checksum(value)), value...))
}

func putCheckpoint(tx *bbolt.Tx, c tpclog.Checkpoint) error {
	return putMeta(tx, checkpointKey, append(order.AppendUint64(nil, c.Position), c.State...))
}
