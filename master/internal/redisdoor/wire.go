package redisdoor

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/outbox"
)

const (
	// maxUnread is generous, since many clients send a whole pipeline before they read.
	maxUnread     = 32 << 20
	unreadTimeout = 30 * time.Second

	// While all connections together hold maxHeld bytes, each may hold only smallShare.
	maxHeld    = 512 << 20
	smallShare = 128 << 10

	keptReplies = 128 << 10 // the largest buffer that is reused
)

var (
	errHeld  = fmt.Errorf("too many large commands and replies in flight: the limit is %d MiB", maxHeld>>20)
	errWoken = errors.New("the read was interrupted")
)

// wire is a connection's socket, and the account of the memory that it holds.
type wire struct {
	nc     net.Conn
	out    *outbox.Outbox
	held   *atomic.Int64 // the whole port's
	unread atomic.Int64

	aborted atomic.Bool

	partial int // bytes read since the last whole command
	charged int // bytes of input that held includes

	mu    sync.Mutex // orders changes of the read deadline
	woken bool
	ended bool
}

func newWire(nc net.Conn, held *atomic.Int64) *wire {
	w := &wire{nc: nc, held: held}
	w.out = outbox.New(w)
	return w
}

// read waits for input: no longer than patience, unless that is zero, and not past a wake.
// Meanwhile the connection retains kept bytes of whole commands.
func (w *wire) read(p []byte, kept int, patience time.Duration) (int, error) {
	if size := kept + w.partial; size > smallShare || w.charged > 0 {
		held := w.held.Add(int64(size - w.charged))
		if w.charged = size; size > smallShare && held > maxHeld {
			return 0, errHeld
		}
	}
	if patience > 0 {
		w.setDeadline(time.Now().Add(patience))
		defer w.setDeadline(time.Time{})
	}
	n, err := w.nc.Read(p)
	if w.partial += n; patience > 0 || n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
		return n, err
	}
	w.mu.Lock()
	woken := w.woken
	w.woken = false
	w.mu.Unlock()
	if w.aborted.Load() {
		return 0, net.ErrClosed
	} else if !woken {
		return 0, err // TLS repeats the error of a handshake for ever
	}
	w.setDeadline(time.Time{})
	return 0, errWoken
}

func (w *wire) setDeadline(t time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.woken {
		_ = w.nc.SetReadDeadline(t) // if it fails, so does the read
	}
}

// wake has the present or the next read return errWoken. Any goroutine may call it.
func (w *wire) wake() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.woken = true; !w.ended {
		_ = w.nc.SetReadDeadline(time.Now()) // likewise
	}
}

// send never blocks. Any goroutine may call it, until close.
func (w *wire) send(replies []byte) {
	if len(replies) > 0 {
		w.owe(len(replies))
		w.out.QueueBytes(replies)
		w.out.Flush()
	}
}

func (w *wire) owe(bytes int) {
	w.unread.Add(int64(bytes))
	w.held.Add(int64(bytes))
}

// Write is the outbox's way to the socket.
func (w *wire) Write(p []byte) (int, error) {
	n, err := w.nc.Write(p)
	w.owe(-n)
	return n, err
}

// room returns how much output may be unread.
func (w *wire) room() int {
	if w.held.Load() > maxHeld {
		return smallShare
	}
	return maxUnread
}

// fits reports whether a reply of that size may be built.
func (w *wire) fits(size int) bool { return size <= smallShare || size <= w.room() }

func (w *wire) full() bool { return w.unread.Load() >= int64(w.room()) }

func (w *wire) awaitRoom(ctx context.Context) error {
	if !w.full() {
		return nil
	}
	err := w.drain(ctx, w.room())
	if err != nil {
		w.abort()
	}
	return err
}

func (w *wire) drain(ctx context.Context, limit int) error {
	ctx, cancel := context.WithTimeout(ctx, unreadTimeout)
	defer cancel()
	return w.out.Wait(ctx, limit)
}

// close lets the client have its replies, and settles the account.
func (w *wire) close(ctx context.Context) {
	w.mu.Lock()
	w.ended = true
	w.mu.Unlock()
	w.held.Add(int64(-w.charged))
	if w.drain(ctx, 1) == nil {
		host.HangUp(w.nc, linger)
	}
	w.nc.Close()
	w.out.Stop()
	w.held.Add(-w.unread.Load())
}

// abort fails every read and write. Unlike closing, which TLS announces, it cannot block.
func (w *wire) abort() {
	w.aborted.Store(true)
	_ = w.nc.SetWriteDeadline(time.Now()) // fails only if it is closed
	w.wake()
}
