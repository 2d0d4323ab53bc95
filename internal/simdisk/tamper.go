package simdisk

import (
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

// What follows is done to a disk from outside, while no process uses it.

// Snapshot is a disk's content at some moment.
type Snapshot struct{ root node }

// Snapshot copies all that is visible on the disk.
func (d *Disk) Snapshot() (Snapshot, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	root, err := d.root.clone(d.scratch)
	return Snapshot{root}, err
}

// Restore replaces the disk's content with a snapshot, which may be of another disk.
func (d *Disk) Restore(s Snapshot) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	root, err := s.root.clone(d.scratch)
	if err == nil {
		d.root = root.(*directory)
	}
	return err
}

// Wipe empties the disk.
func (d *Disk) Wipe() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.root = newDirectory()
}

// Files returns the paths of all the files, sorted.
func (d *Disk) Files() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.root.files("/")
}

func (dir *directory) files(path string) (paths []string) {
	for _, name := range dir.list() {
		if child, ok := dir.names[name].(*directory); ok {
			paths = append(paths, child.files(filepath.Join(path, name))...)
		} else {
			paths = append(paths, filepath.Join(path, name))
		}
	}
	return paths
}

// Content returns a copy of what a file holds.
func (d *Disk) Content(path string) ([]byte, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	n, err := find[node](d, path)
	switch n := n.(type) {
	case *file:
		return slices.Clone(n.content), nil
	case *database:
		return os.ReadFile(n.path)
	case *directory:
		err = syscall.EISDIR
	}
	return nil, pathError("read", path, err)
}

// SetContent durably replaces what a file holds.
func (d *Disk) SetContent(path string, content []byte) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	n, err := find[node](d, path)
	switch n := n.(type) {
	case *file:
		n.content, n.durable, n.unsynced = slices.Clone(content), slices.Clone(content), nil
	case *database:
		err = os.WriteFile(n.path, content, 0o600)
	case *directory:
		err = syscall.EISDIR
	}
	return pathError(Write, path, err)
}

// Flip inverts one byte of a file.
func (d *Disk) Flip(path string, offset int) error {
	content, err := d.Content(path)
	if err != nil {
		return err
	}
	content[offset] ^= 0xff
	return d.SetContent(path, content)
}
