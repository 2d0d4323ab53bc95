package kvmessage

import (
	"io"
	"math/bits"
	"sync"
)

const (
	// idleSize is the buffer that a reader always has, outside any budget.
	idleSize = 4 << 10

	// burstSize is the buffer that it takes once more than that is arriving.
	burstSize = 64 << 10
)

// buffers holds those of burstSize and of its doublings, up to 8 MiB. Without
// it, growing would leave garbage of twice the size of each large message.
var buffers [8]sync.Pool // of *[]byte

// poolFor returns nil for a size that is not pooled.
func poolFor(size int) *sync.Pool {
	for i := range buffers {
		if size == burstSize<<i {
			return &buffers[i]
		}
	}
	return nil
}

func allocate(size int) []byte {
	if pool := poolFor(size); pool != nil {
		if data, ok := pool.Get().(*[]byte); ok {
			return *data
		}
	}
	return make([]byte, size)
}

func recycle(data []byte) {
	if pool := poolFor(len(data)); pool != nil {
		pool.Put(new(data))
	}
}

// Budget bounds the memory that many readers hold together.
type Budget interface {
	// Reserve takes n bytes, or reports at once that they are not free.
	Reserve(n int) bool
	// Release gives n bytes back.
	Release(n int)
}

// buffer holds what has been received and not yet decoded.
type buffer struct {
	data       []byte // idle, or a larger one
	start, end int
	idle       []byte
	budget     Budget // may be nil
	reserved   int
}

func (b *buffer) pending() []byte { return b.data[b.start:b.end] }

func (b *buffer) discard(n int) { b.start += n }

// makeRoom prepares for a read, and reports whether there is room for one. Only
// a message that is under way justifies holding on to the budget, as a read may block for ever.
func (b *buffer) makeRoom(limit int) bool {
	pending, size := b.end-b.start, len(b.data)
	switch {
	case pending == 0:
		b.rest()
	case size < burstSize && b.end == size && b.resize(burstSize):
		// The last read filled the buffer, so more is probably waiting.
	case pending == size:
		return b.resize(min(2*size, limit))
	case size > burstSize && pending < size/4:
		b.resize(max(burstSize, 1<<bits.Len(uint(pending))))
	case b.start > 0:
		b.moveTo(b.data)
	}
	return true
}

func (b *buffer) readFrom(r io.Reader) (int, error) {
	n, err := r.Read(b.data[b.end:])
	b.end += n
	return n, err
}

// rest drops what is pending. A reader that shares no budget keeps a buffer of burstSize,
// since a message that one read brings whole is decoded without a scan.
func (b *buffer) rest() {
	if b.budget == nil && len(b.data) == burstSize {
		b.start, b.end = 0, 0
	} else {
		b.shrink()
	}
}

// shrink drops what is pending, and returns to the idle buffer.
func (b *buffer) shrink() {
	b.start, b.end = 0, 0
	if len(b.data) > idleSize {
		b.moveTo(b.idle)
		b.reserve(0)
	}
}

func (b *buffer) resize(size int) bool {
	if !b.reserve(size) {
		return false
	}
	b.moveTo(allocate(size))
	return true
}

// moveTo puts what is pending at the front of data, which becomes the buffer.
func (b *buffer) moveTo(data []byte) {
	b.start, b.end = 0, copy(data, b.pending())
	if len(data) != len(b.data) {
		recycle(b.data)
	}
	b.data = data
}

// reserve brings the buffer's share of the budget to total.
func (b *buffer) reserve(total int) bool {
	switch {
	case b.budget == nil:
		return true
	case total < b.reserved:
		b.budget.Release(b.reserved - total)
	case total > b.reserved && !b.budget.Reserve(total-b.reserved):
		return false
	}
	b.reserved = total
	return true
}
