package redisdoor

import (
	"context"
	"slices"
	"time"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/master/internal/door"
	"github.com/tandemkv/tandem/master/internal/resp"
)

// maxReplies leaves room for the largest read, and what the protocol adds to it.
const maxReplies = kv.MaxOperationBytes + 1<<20

// call is a command with arguments of its own.
type call struct {
	*command
	args [][]byte
}

// needsLocks reports whether a call on keys does more than read one.
func (c call) needsLocks() bool { return c.access != reads || len(c.args) > 2 }

// queue is calls that wait to be run together.
type queue struct {
	calls []call
	bytes int
}

// argOverhead is about what an argument takes besides its bytes.
const argOverhead = 32

// add copies each argument by itself, since the cache may keep one as a value.
func (q *queue) add(cmd *command, args [][]byte) {
	own := make([][]byte, len(args))
	for i, arg := range args[1:] {
		own[i+1] = append(make([]byte, 0, len(arg)), arg...)
		q.bytes += len(arg) + argOverhead
	}
	q.calls, q.bytes = append(q.calls, call{cmd, own}), q.bytes+argOverhead
}

func (q *queue) reset() {
	clear(q.calls)
	q.calls, q.bytes = q.calls[:0], 0
}

// slot is one key of a batch.
type slot struct {
	key           kv.Key
	read, written bool      // by some command, perhaps
	stored        kv.Record // if read
	kv.Record               // as the commands so far have left it
	changed       bool
}

// batch is an overlay of the keys that some calls name, and the replies of those calls.
// The store may run it more than once, and on another goroutine while the connection's waits.
type batch struct {
	calls  []call
	limits kv.Limits
	wire   *wire // only for its room
	slots  []slot
	index  map[string]int // of slots, by name

	now  int64 // the master's time, in Unix milliseconds
	room int   // for the replies
	w    resp.Writer
	ends []int // of each call's reply in w
}

// transact runs the commands on keys among calls, all at one moment at which conditions hold.
func (c *conn) transact(calls []call, conditions []kv.Check) (*batch, error) {
	b := newBatch(calls, c.Limits, c.wire, c.w.RESP3)
	return b, c.ask(func(ctx context.Context, m *door.Master) (err error) {
		if len(conditions) > 0 || len(b.slots) != 1 || b.slots[0].written {
			_, err = m.Commit(ctx, b.txn(conditions))
		} else if b.slots[0].stored, err = m.Get(ctx, b.slots[0].key); err == nil { // one read needs no lock
			_, err = b.decide(c.Clock.Now())
		}
		return err
	})
}

func newBatch(calls []call, limits kv.Limits, wire *wire, resp3 bool) *batch {
	b := &batch{
		calls: calls, limits: limits, wire: wire, w: resp.Writer{RESP3: resp3},
		slots: make([]slot, 0, len(calls)), index: make(map[string]int, len(calls)), ends: make([]int, len(calls)),
	}
	for _, call := range calls {
		if call.apply == nil {
			continue
		}
		read := call.access&reads != 0 && (call.blind == nil || !call.blind(call.args))
		for i, last := call.keys.first, call.keys.end(call.args); i < last; i += call.keys.step {
			if _, known := b.index[string(call.args[i])]; !known {
				key := kv.UserKey(call.args[i])
				b.index[key.Name()], b.slots = len(b.slots), append(b.slots, slot{key: key})
			}
			s := b.at(call.args[i])
			s.read, s.written = s.read || read, s.written || call.access&writes != 0
		}
	}
	return b
}

// txn's tests only bound the memory that is read. They cannot tell where an attempt begins, so
// they leave room for the records of an earlier one, and decide applies the limit itself.
func (b *batch) txn(conditions []kv.Check) kv.Txn {
	txn, size := kv.Txn{Checks: conditions, Decide: b.decide}, 0
	for i := range b.slots {
		s := &b.slots[i]
		if s.written {
			txn.Updates = append(txn.Updates, kv.Update{Key: s.key})
		}
		if s.read {
			txn.Checks = append(txn.Checks, kv.Check{Key: s.key, Test: func(r kv.Record) error {
				if size, s.stored = size+len(r.Value)-len(s.stored.Value), r; size > 2*kv.MaxOperationBytes {
					return kv.ErrOperationTooLarge
				}
				return nil
			}})
		}
	}
	return txn
}

// decide runs the calls from the start, and returns what they have changed.
func (b *batch) decide(now time.Time) (updates []kv.Update, _ error) {
	b.now, b.room, b.w.Bytes = now.UnixMilli(), min(maxReplies, b.wire.room()), b.w.Bytes[:0]
	size := 0
	for i := range b.slots {
		s := &b.slots[i]
		s.Record, s.changed = s.stored, false
		s.Value = slices.Clip(s.Value) // it is shared, so APPEND must copy it
		size += len(s.Value)
	}
	if size > kv.MaxOperationBytes {
		return nil, kv.ErrOperationTooLarge
	}
	for i, call := range b.calls {
		if call.apply != nil {
			if err := call.apply(b, call.args); err != nil {
				b.w.Error(describe(err))
			}
		}
		if b.ends[i] = len(b.w.Bytes); b.overflows() {
			if b.room < maxReplies {
				return nil, errHeld
			}
			return nil, kv.ErrOperationTooLarge
		}
	}
	for i := range b.slots {
		if s := &b.slots[i]; s.changed {
			updates = append(updates, kv.Update{Key: s.key, Value: s.Value, Expires: s.Expires})
		}
	}
	return updates, nil
}

func (b *batch) overflows() bool { return len(b.w.Bytes) > b.room }

func (b *batch) replyTo(i int) []byte {
	if i == 0 {
		return b.w.Bytes[:b.ends[0]]
	}
	return b.w.Bytes[b.ends[i-1]:b.ends[i]]
}

func (b *batch) at(name []byte) *slot { return &b.slots[b.index[string(name)]] }

// put is store for a value that may be too large.
func (b *batch) put(s *slot, value []byte, expires int64) error {
	if len(value) > b.limits.Value {
		return kv.ErrValueTooLarge
	}
	s.store(value, expires)
	return nil
}

func (s *slot) store(value []byte, expires int64) {
	s.Record, s.changed = kv.Record{Value: value, Expires: expires}, true
}

// remove reports whether there was a record to delete.
func (s *slot) remove() bool {
	existed := s.Exists()
	s.Record, s.changed = kv.Record{}, s.changed || existed
	return existed
}

// These end a command with its reply.

func (b *batch) ok() error {
	b.w.Status("OK")
	return nil
}

func (b *batch) number(n int64) error {
	b.w.Int(n)
	return nil
}

func (b *batch) value(value []byte) error {
	b.w.Value(value)
	return nil
}
