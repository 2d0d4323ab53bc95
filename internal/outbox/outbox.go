// Package outbox lets many goroutines send messages on one connection, at one
// system call for all that was waiting.
package outbox

import (
	"context"
	"errors"
	"io"
	"runtime"
	"sync"

	"github.com/tandemkv/tandem/kvmessage"
)

// ErrStopped reports that an outbox writes no more.
var ErrStopped = errors.New("the connection is closed")

// keptBuffer is the largest buffer that is reused, so that one large message
// does not make a connection large for life.
const keptBuffer = 256 << 10

// spare holds the larger buffers, for the next message of many entries on any connection.
var spare sync.Pool // of *[]byte

const manyEntries = 256

// worthAWrite is so much output that a system call costs little beside it.
const worthAWrite = 16 << 10

// Outbox is a queue of encoded messages and the goroutine that writes it out.
type Outbox struct {
	wake   chan struct{}
	stop   chan struct{}
	failed chan struct{}
	done   chan struct{}

	mu       sync.Mutex
	queue    []byte
	queued   int64         // bytes ever queued
	written  int64         // bytes that the writer has accepted
	progress chan struct{} // closed when written grows; nil while nobody waits
	stopped  bool
}

// New starts an outbox that writes to w.
func New(w io.Writer) *Outbox {
	o := &Outbox{
		wake:   make(chan struct{}, 1),
		stop:   make(chan struct{}),
		failed: make(chan struct{}),
		done:   make(chan struct{}),
	}
	go o.run(w)
	return o
}

// Send queues m, without blocking, and returns the offset of its first byte in
// the stream.
func (o *Outbox) Send(m *kvmessage.KVMessage) (offset int64) {
	offset = o.Queue(m)
	o.Flush()
	return offset
}

// Queue is Send for a caller that has more to come and will call Flush.
func (o *Outbox) Queue(m *kvmessage.KVMessage) (offset int64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.queue) == 0 && len(m.Entries) >= manyEntries {
		if large, ok := spare.Get().(*[]byte); ok {
			o.queue = *large
		}
	}
	return o.grow(m.Append(o.queue))
}

// QueueBytes is Queue for a message that is already encoded.
func (o *Outbox) QueueBytes(encoded []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.grow(append(o.queue, encoded...))
}

func (o *Outbox) grow(queue []byte) (offset int64) {
	offset = o.queued
	if !o.stopped {
		o.queued += int64(len(queue) - len(o.queue))
		o.queue = queue
	}
	return offset
}

// Flush has the queue written soon.
func (o *Outbox) Flush() {
	select {
	case o.wake <- struct{}{}:
	default:
	}
}

// Gathering reports whether a small write is about to begin, which one more message may as well join.
func (o *Outbox) Gathering() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	writing := o.queued-o.written > int64(len(o.queue))
	return !writing && len(o.queue) > 0 && len(o.queue) < worthAWrite
}

// Wait blocks until fewer than limit bytes are unwritten.
func (o *Outbox) Wait(ctx context.Context, limit int) error {
	for {
		o.mu.Lock()
		if o.queued-o.written < int64(limit) {
			o.mu.Unlock()
			return nil
		}
		if o.progress == nil {
			o.progress = make(chan struct{})
		}
		progress := o.progress
		o.mu.Unlock()

		o.Flush()
		select {
		case <-progress:
		case <-o.done:
			return ErrStopped
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// Failed returns a channel that is closed when a write fails.
func (o *Outbox) Failed() <-chan struct{} { return o.failed }

// Stop drops what is queued, and returns how many bytes were ever written. It
// waits for a write in progress, so close the connection first.
func (o *Outbox) Stop() (written int64) {
	o.halt()
	<-o.done
	return o.written
}

func (o *Outbox) halt() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.stopped {
		o.stopped, o.queue = true, nil
		close(o.stop)
	}
}

func (o *Outbox) run(w io.Writer) {
	defer close(o.done)
	var batch []byte
	for {
		select {
		case <-o.wake:
		case <-o.stop:
			return
		}
		// The scheduler runs a woken goroutine next, which would make every batch
		// one message long. Let the senders that are already runnable go first.
		runtime.Gosched()

		o.mu.Lock()
		batch, o.queue = o.queue, batch[:0]
		o.mu.Unlock()
		if len(batch) == 0 {
			continue
		}
		n, err := w.Write(batch)
		o.advance(n)
		if err != nil {
			o.halt()
			close(o.failed)
			return
		}
		if cap(batch) > keptBuffer {
			spare.Put(new(batch[:0]))
			batch = nil
		}
	}
}

func (o *Outbox) advance(n int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.written += int64(n)
	if o.progress != nil {
		close(o.progress)
		o.progress = nil
	}
}
