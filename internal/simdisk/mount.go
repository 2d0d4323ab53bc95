package simdisk

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/simproc"
)

// mount is one process's use of a disk.
type mount struct {
	disk    *Disk
	process *simproc.Process
}

// Mount returns the disk as p uses it.
func (d *Disk) Mount(p *simproc.Process) host.Disk {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.mounts = append(d.mounts, p)
	return mount{d, p}
}

func pathError(op Op, path string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: string(op), Path: path, Err: err}
}

// look runs do under the disk's lock, unless the process has been killed. A power
// cut kills under the same lock, so nothing slips in after one.
func (m mount) look(op Op, path string, do func() error) error {
	m.disk.mu.Lock()
	defer m.disk.mu.Unlock()
	if err := m.process.Err(); err != nil {
		return pathError(op, path, err)
	}
	return pathError(op, path, do())
}

// attempt is look for a call that waits and meets faults, and may have some effect
// even so.
func (m mount) attempt(op Op, path string, do func(fault error) error) error {
	fault := m.disk.approach(Call{m.process, op, path})
	return m.look(op, path, func() error { return do(fault) })
}

// change is attempt for a call that has no effect if it meets a fault.
func (m mount) change(op Op, path string, do func() error) error {
	return m.attempt(op, path, func(fault error) error {
		if fault != nil {
			return fault
		}
		return do()
	})
}

func (m mount) MkdirAll(path string) error {
	return m.look("mkdir", path, func() error {
		dir := m.disk.root
		for _, name := range elements(path) {
			if dir.names[name] == nil {
				if m.disk.room == 0 {
					return syscall.ENOSPC
				}
				dir.change(relink{add: name, node: newDirectory()})
				dir.sync()
			}
			child, ok := dir.names[name].(*directory)
			if !ok {
				return syscall.ENOTDIR
			}
			dir = child
		}
		return nil
	})
}

type closer func() error

func (c closer) Close() error { return c() }

func (m mount) Lock(path string) (lock io.Closer, err error) {
	err = m.look("lock", path, func() error {
		dir, err := find[*directory](m.disk, path)
		if err != nil {
			return err
		}
		if holder := m.disk.locks[dir]; holder != nil && holder.Err() == nil {
			return host.ErrLocked
		}
		m.disk.locks[dir] = m.process
		lock = closer(func() error {
			return m.look("unlock", path, func() error {
				delete(m.disk.locks, dir)
				return nil
			})
		})
		return nil
	})
	return lock, err
}

func (m mount) List(path string) (names []string, err error) {
	err = m.look("list", path, func() error {
		dir, err := find[*directory](m.disk, path)
		if err == nil {
			names = dir.list()
		}
		return err
	})
	return names, err
}

func (m mount) Open(path string, flag int) (opened host.File, err error) {
	open := func() error {
		opened, err = m.open(path, flag)
		return err
	}
	if flag&(os.O_CREATE|os.O_TRUNC) != 0 {
		err = m.change(Create, path, open)
	} else {
		err = m.look("open", path, open)
	}
	return opened, err
}

func (m mount) open(path string, flag int) (host.File, error) {
	e, err := m.disk.entry(path)
	switch {
	case err != nil:
		return nil, err
	case e.node != nil && flag&os.O_EXCL != 0:
		return nil, syscall.EEXIST
	case e.node == nil && flag&os.O_CREATE == 0:
		return nil, syscall.ENOENT
	case e.node == nil && m.disk.room == 0:
		return nil, syscall.ENOSPC
	case e.node == nil:
		e.node = &file{}
		e.parent.change(relink{add: e.name, node: e.node})
	}
	writable := flag&(os.O_WRONLY|os.O_RDWR) != 0
	switch n := e.node.(type) {
	case *file:
		if flag&os.O_TRUNC != 0 {
			n.edit(edit{})
		}
		return &handle{mount: m, path: path, file: n, writable: writable}, nil
	case *database:
		if writable {
			return nil, errors.ErrUnsupported
		}
		return host.Host{}.OrReal().Disk.Open(n.path, os.O_RDONLY)
	}
	return nil, syscall.EISDIR
}

func (m mount) Rename(from, to string) error {
	return m.change(Rename, to, func() error {
		source, err := m.disk.entry(from)
		if err != nil {
			return err
		}
		target, err := m.disk.entry(to)
		switch {
		case err != nil:
			return err
		case source.node == nil:
			return syscall.ENOENT
		case isDirectory(target.node):
			return syscall.EEXIST
		case source.parent == target.parent:
			source.parent.change(relink{remove: source.name, add: target.name, node: source.node})
		default:
			// Each directory's half is durable, or lost, by itself.
			source.parent.change(relink{remove: source.name, node: source.node})
			target.parent.change(relink{add: target.name, node: source.node})
		}
		return nil
	})
}

func isDirectory(n node) bool {
	_, ok := n.(*directory)
	return ok
}

func (m mount) Remove(path string) error {
	return m.change(Remove, path, func() error {
		e, err := m.disk.entry(path)
		switch {
		case err != nil:
			return err
		case e.node == nil:
			return syscall.ENOENT
		case isDirectory(e.node) && len(e.node.(*directory).names) > 0:
			return syscall.ENOTEMPTY
		}
		e.parent.change(relink{remove: e.name, node: e.node})
		return nil
	})
}

func (m mount) SyncDir(path string) error {
	return m.change(SyncDir, path, func() error {
		dir, err := find[*directory](m.disk, path)
		if err == nil {
			dir.sync()
		}
		return err
	})
}
