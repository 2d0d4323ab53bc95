package host

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"go.etcd.io/bbolt"
)

// ErrLocked reports that another process holds a directory.
var ErrLocked = errors.New("locked by another process")

// Disk is a file system. A file's content is durable after its Sync, and its
// name after SyncDir.
type Disk interface {
	// MkdirAll durably creates dir and its parents.
	MkdirAll(dir string) error
	// Lock claims dir until the result is closed or the process ends.
	Lock(dir string) (io.Closer, error)
	// List returns the names in dir, sorted.
	List(dir string) ([]string, error)
	// Open takes the flags of [os.OpenFile].
	Open(path string, flag int) (File, error)
	Rename(from, to string) error
	Remove(path string) error
	SyncDir(dir string) error
	// OpenDB is [bbolt.Open]. bbolt maps its file, so it cannot be given a File.
	OpenDB(path string, options *bbolt.Options) (DB, error)
	// LendDB is for a library that insists on opening a bbolt file itself.
	LendDB(path string) (Loan, error)
}

// Loan says how such a library is to use the file.
type Loan struct {
	Path   string
	NoSync bool                                 // durability is the disk's business
	Update func(transaction func() error) error // every change goes through it
}

// File is an open file.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Size() (int64, error)
	Truncate(size int64) error
	Sync() error
}

// DB is the part of [bbolt.DB] that Tandem uses.
type DB interface {
	Begin(writable bool) (*bbolt.Tx, error)
	Update(func(*bbolt.Tx) error) error
	Close() error
}

// Claim creates a server's directory if it is missing, and locks it.
func Claim(disk Disk, dir string) (io.Closer, error) {
	if dir == "" {
		return nil, errors.New("no data directory: name one with --dir")
	}
	var lock io.Closer
	err := disk.MkdirAll(dir)
	if err == nil {
		lock, err = disk.Lock(dir)
	}
	switch {
	case errors.Is(err, ErrLocked):
		return nil, fmt.Errorf("directory %s is in use by another process: stop that one, or choose another --dir", dir)
	case err != nil:
		return nil, fmt.Errorf("cannot use directory %s (%w): make it a writable directory, or choose another --dir", dir, Cause(err))
	}
	return lock, nil
}

// ReadFile returns the whole content of a file.
func ReadFile(disk Disk, path string) ([]byte, error) {
	f, err := disk.Open(path, os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	size, err := f.Size()
	if err != nil {
		return nil, err
	}
	data := make([]byte, size)
	_, err = io.ReadFull(io.NewSectionReader(f, 0, size), data)
	return data, err
}

// ReplaceFile durably gives path the content data. After a crash, path has
// either that or what it had before.
func ReplaceFile(disk Disk, path string, data []byte) error {
	temp := path + ".tmp"
	f, err := disk.Open(temp, os.O_RDWR|os.O_CREATE|os.O_TRUNC)
	if err != nil {
		return err
	}
	if _, err = f.WriteAt(data, 0); err == nil {
		err = f.Sync()
	}
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	if err := disk.Rename(temp, path); err != nil {
		return err
	}
	return disk.SyncDir(filepath.Dir(path))
}

type osDisk struct{}

func (d osDisk) MkdirAll(dir string) error {
	dir = filepath.Clean(dir)
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	parent := filepath.Dir(dir)
	if parent != dir {
		if err := d.MkdirAll(parent); err != nil {
			return err
		}
	}
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return d.SyncDir(parent)
}

func (d osDisk) Lock(dir string) (io.Closer, error) {
	f, err := os.OpenFile(filepath.Join(dir, "lock"), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		f.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, ErrLocked
		}
		return nil, err
	}
	return f, nil
}

func (osDisk) List(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names, err
}

func (osDisk) Open(path string, flag int) (File, error) {
	f, err := os.OpenFile(path, flag, 0o600)
	if err != nil {
		return nil, err
	}
	return osFile{f}, nil
}

func (osDisk) Rename(from, to string) error { return os.Rename(from, to) }
func (osDisk) Remove(path string) error     { return os.Remove(path) }

func (osDisk) SyncDir(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

func (d osDisk) OpenDB(path string, options *bbolt.Options) (DB, error) {
	db, err := bbolt.Open(path, 0o600, options)
	if err != nil {
		return nil, err
	}
	if !options.ReadOnly {
		if err := d.rewrite(path, 2*db.Info().PageSize); err != nil {
			return nil, errors.Join(err, db.Close())
		}
	}
	return db, nil
}

func (d osDisk) LendDB(path string) (Loan, error) {
	err := d.rewrite(path, 2*os.Getpagesize())
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return Loan{Path: path, Update: func(transaction func() error) error { return transaction() }}, err
}

// rewrite makes the start of a file durable as it now reads. bbolt's first two pages
// say which transaction is the last, and a sync that failed may have left them in
// memory alone.
func (d osDisk) rewrite(path string, size int) error {
	f, err := d.Open(path, os.O_RDWR)
	if err != nil {
		return err
	}
	defer f.Close()
	data := make([]byte, size)
	if _, err := f.ReadAt(data, 0); err != nil {
		return err
	}
	if _, err := f.WriteAt(data, 0); err != nil {
		return err
	}
	return f.Sync()
}

// osFile has the Sync of [os.File], except where the system has a cheaper one.
type osFile struct{ *os.File }

func (f osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}
