package kvserver

import (
	"context"
	"sync/atomic"

	"github.com/tandemkv/tandem/kvmessage"
)

// Room is the memory that one reply may take. Requests are small and replies may be
// large, so without it a peer that does not read could have any number pile up.
type Room struct {
	conn   *conn
	held   int
	wanted int // by the Reserve that has failed
}

// Reserve reports whether the reply may have size bytes. If not, the handler must return
// without having changed anything. What it returns is dropped, and it is called again
// when there is room. Until then Reserve keeps failing, lest a write that is tried anew
// take effect in this call and in the next.
func (r *Room) Reserve(size int) bool {
	if r.wanted > 0 {
		return false
	}
	if size <= max(small, r.held) {
		return true
	}
	r.release()
	if r.conn.replies.TryAcquire(share(size)) && r.charge(size) {
		return true
	}
	r.wanted = size
	return false
}

// Fit is Reserve for the finished reply to a read.
func (r *Room) Fit(reply kvmessage.KVMessage) kvmessage.KVMessage {
	r.Reserve(size(&reply))
	return reply
}

// await gets what was wanted, once the peer has read the replies before.
func (r *Room) await(ctx context.Context) error {
	size := r.wanted
	r.wanted = 0
	if err := r.conn.replies.Acquire(ctx, share(size)); err != nil {
		return err
	}
	if !r.charge(size) {
		return errBuffered
	}
	return r.conn.out.Wait(ctx, maxUnread)
}

// charge adds the port's budget to a share of the connection's, or gives that back.
func (r *Room) charge(size int) bool {
	if !r.conn.buffered.Reserve(2 * size) { // the reply, and its encoding
		r.conn.replies.Release(share(size))
		return false
	}
	r.held = size
	return true
}

func (r *Room) release() {
	if r.held > 0 {
		r.conn.replies.Release(share(r.held))
		r.conn.buffered.Release(2 * r.held)
		r.held = 0
	}
}

// share returns how much of a connection's window a message takes.
func share(size int) int64 { return int64(min(max(size, leastShare), window)) }

// firstForecast lets a new connection have 16 reads in flight.
const firstForecast = window / 16

// forecast guesses the size of the reply to a client's next read from those before. A read
// takes that much of the window, so few values are fetched only to find no room.
type forecast struct{ size atomic.Int64 }

func isRead(req *kvmessage.KVMessage) bool {
	return req.Type == kvmessage.GetReq || req.Type == kvmessage.ReadReq || req.Type == kvmessage.ScanReq
}

func (f *forecast) of(req *kvmessage.KVMessage) int {
	if !isRead(req) {
		return 0
	}
	return int(f.size.Load())
}

func (f *forecast) learn(req *kvmessage.KVMessage, size int) {
	if isRead(req) {
		f.size.Store(max(int64(size), f.size.Load()/2))
	}
}
