package backupfile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Save has write fill a private file, and names it path only once it is on the disk and has
// been read back as a sound backup. Without overwrite, a path that is taken is [fs.ErrExist].
func Save(ctx context.Context, path string, overwrite bool, write func(io.Writer) error) error {
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file: name one", path)
	} else if err == nil && !overwrite {
		return fmt.Errorf("%s: %w", path, fs.ErrExist)
	}
	dir := filepath.Dir(path)
	f, err := os.CreateTemp(dir, filepath.Base(path)+".*.partial")
	if err != nil {
		return fmt.Errorf("cannot create a file in %s: %w", dir, errors.Unwrap(err))
	}
	defer func() { _ = os.Remove(f.Name()) }() // after a rename there is nothing to remove
	defer f.Close()
	if err := write(f); err != nil {
		return err
	}
	if err := f.Sync(); err != nil {
		return err
	}
	if _, err := f.Seek(0, io.SeekStart); err != nil {
		return err
	}
	if _, err := Verify(ctx, f); err != nil {
		return fmt.Errorf("reading back what was written: %w", err)
	}
	if err := name(f.Name(), path, overwrite); err != nil {
		return err
	}
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(d.Sync(), d.Close())
}

// name prefers a link, which unlike a rename spares a file that has appeared meanwhile.
// Not every file system has links.
func name(temp, path string, overwrite bool) error {
	if !overwrite {
		if os.Link(temp, path) == nil {
			return os.Remove(temp)
		}
		if _, err := os.Lstat(path); err == nil {
			return fmt.Errorf("%s: %w", path, fs.ErrExist)
		}
	}
	return os.Rename(temp, path)
}
