package simdisk

import (
	"bytes"
	"io"
	"io/fs"
	"slices"
	"sync/atomic"
	"syscall"
)

type file struct {
	content, durable []byte
	unsynced         []edit
	edits            int // ever made
}

// edit writes data at offset or, if there is no data, makes offset the size.
type edit struct {
	offset int
	data   []byte
}

func (e edit) applyTo(b []byte) []byte {
	end := e.offset + len(e.data)
	if end > len(b) {
		b = append(b, make([]byte, end-len(b))...)
	}
	if e.data == nil {
		return b[:end]
	}
	copy(b[e.offset:], e.data)
	return b
}

func (f *file) edit(e edit) {
	f.content = e.applyTo(f.content)
	f.unsynced = append(f.unsynced, e)
	f.edits++
}

// takeUnsynced removes what is left unsynced of the file's first n edits.
func (f *file) takeUnsynced(n int) []edit {
	split := max(0, len(f.unsynced)-(f.edits-n))
	taken := f.unsynced[:split]
	f.unsynced = f.unsynced[split:]
	return taken
}

// scatter makes a random part of the edits durable. A torn write has a gap, which
// may be at its start, at its end or within it.
func (f *file) scatter(edits []edit, l luck) {
	for _, e := range edits {
		switch {
		case !l.keeps():
		case e.data == nil || l.keeps():
			f.durable = e.applyTo(f.durable)
		default:
			from, to := l.IntN(len(e.data)), len(e.data)
			switch l.IntN(3) {
			case 0:
				from, to = 0, from
			case 1:
				to = from + l.IntN(to-from)
			}
			f.durable = edit{e.offset, e.data[:from]}.applyTo(f.durable)
			if to < len(e.data) {
				f.durable = edit{e.offset + to, e.data[to:]}.applyTo(f.durable)
			}
		}
	}
}

func (f *file) powerCut(l luck) {
	f.scatter(f.takeUnsynced(f.edits), l)
	f.content = slices.Clone(f.durable)
}

func (f *file) clone(string) (node, error) {
	return &file{content: slices.Clone(f.content), durable: slices.Clone(f.content)}, nil
}

// handle is an open file.
type handle struct {
	mount
	path     string
	file     *file
	writable bool
	closed   atomic.Bool
}

func (h *handle) ReadAt(p []byte, offset int64) (n int, err error) {
	err = h.look("read", h.path, func() error {
		if h.closed.Load() {
			return fs.ErrClosed
		}
		n = copy(p, h.file.content[min(int(offset), len(h.file.content)):])
		return nil
	})
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

func (h *handle) Size() (size int64, err error) {
	err = h.look("stat", h.path, func() error {
		size = int64(len(h.file.content))
		return nil
	})
	return size, err
}

func (h *handle) modify(op Op, do func(fault error) error) error {
	switch {
	case h.closed.Load():
		return pathError(op, h.path, fs.ErrClosed)
	case !h.writable && op != Sync:
		return pathError(op, h.path, syscall.EBADF)
	}
	return h.attempt(op, h.path, do)
}

// WriteAt may write a part of p before it fails.
func (h *handle) WriteAt(p []byte, offset int64) (n int, err error) {
	err = h.modify(Write, func(fault error) error {
		if n = len(p); fault != nil {
			n = h.disk.rand.IntN(n + 1)
		}
		growth := max(0, int(offset)+n-len(h.file.content))
		if lacking := growth - h.disk.allocate(growth); lacking > 0 {
			n, fault = max(0, n-lacking), syscall.ENOSPC
		}
		if n > 0 {
			h.file.edit(edit{int(offset), bytes.Clone(p[:n])})
		}
		return fault
	})
	return n, err
}

func (h *handle) Truncate(size int64) error {
	return h.modify(Truncate, func(fault error) error {
		if fault == nil {
			h.file.edit(edit{offset: int(size)})
		}
		return fault
	})
}

// Sync covers only the edits that were made before it began.
func (h *handle) Sync() error {
	h.disk.mu.Lock()
	covered := h.file.edits
	h.disk.mu.Unlock()
	return h.modify(Sync, func(fault error) error {
		edits := h.file.takeUnsynced(covered)
		if fault != nil {
			h.file.scatter(edits, h.disk.randomLuck())
			return fault
		}
		for _, e := range edits {
			h.file.durable = e.applyTo(h.file.durable)
		}
		return nil
	})
}

func (h *handle) Close() error {
	if h.closed.Swap(true) {
		return pathError("close", h.path, fs.ErrClosed)
	}
	return nil
}
