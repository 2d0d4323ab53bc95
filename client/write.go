package client

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tandemkv/tandem/kvmessage"
)

// Put stores value under key. A nil value is an empty one. The new record
// expires only if this put has [WithTTL] or [WithExpiry].
func (c *KVClient) Put(ctx context.Context, key string, value []byte, options ...WriteOption) error {
	w, err := newPut(key, value, options)
	if err != nil {
		return err
	}
	reply, err := c.commit(ctx, write, w.request())
	if err == nil {
		w.done(reply.Version)
	}
	return err
}

// Swap is Put that returns the record it replaced. If there was none, that has
// a Version of zero and a nil Value.
func (c *KVClient) Swap(ctx context.Context, key string, value []byte, options ...WriteOption) (Record, error) {
	w, err := newPut(key, value, options)
	if err != nil {
		return Record{}, err
	}
	w.conditions = append(w.conditions, kvmessage.Entry{Op: kvmessage.OpPrevious, Key: w.Key})
	reply, err := c.commit(ctx, write, w.request())
	if err != nil {
		return Record{}, err
	}
	if len(reply.Entries) != 1 {
		return Record{}, write.unanswered(unexpected(&reply))
	}
	w.done(reply.Version)
	return recordOf(reply.Entries[0]), nil
}

// Del deletes key, or returns [ErrNotFound]. It takes the options [IfValue] and
// [IfVersion], with which a missing key is an [ErrConflict].
func (c *KVClient) Del(ctx context.Context, key string, options ...WriteOption) error {
	w, err := newDel(key, options)
	if err != nil {
		return err
	}
	return c.command(ctx, w.request())
}

// WriteOption varies a put or a del. If a write has several conditions, all must
// hold. If one does not, nothing changes and the error is [ErrConflict].
type WriteOption func(*update)

// IfAbsent makes a put conditional on there being no such key.
func IfAbsent() WriteOption { return IfVersion(0) }

// IfVersion makes a write conditional on the key's version. Zero is [IfAbsent].
func IfVersion(version uint64) WriteOption {
	return func(w *update) {
		w.conditions = append(w.conditions, kvmessage.Entry{Op: kvmessage.OpIfVersion, Key: w.Key, Version: version})
	}
}

// IfValue makes a write conditional on the key existing, with this value.
func IfValue(value []byte) WriteOption {
	return func(w *update) {
		if len(value) > maxRecord {
			w.err = errOversizedValue
		}
		w.conditions = append(w.conditions, kvmessage.Entry{Op: kvmessage.OpIfValue, Key: w.Key, Value: present(value)})
	}
}

// WithTTL has a put's record expire after ttl, rounded up to a millisecond. A
// ttl that is zero or negative is [ErrInvalid].
func WithTTL(ttl time.Duration) WriteOption {
	return func(w *update) {
		if ttl <= 0 {
			w.err = invalid(fmt.Sprintf("the time to live must be positive, not %v", ttl))
			return
		}
		w.TTL, w.Expires = uint64((ttl-1)/time.Millisecond)+1, 0
	}
}

// WithExpiry has a put's record expire at a time by the master's clock, rounded
// up to a millisecond. As in [Record], the zero time is never. A time that has
// passed leaves the key absent. Of WithExpiry and [WithTTL], the last one counts.
func WithExpiry(at time.Time) WriteOption {
	return func(w *update) {
		w.TTL, w.Expires = 0, 0
		if !at.IsZero() {
			w.Expires = max(at.Add(time.Millisecond-1).UnixMilli(), 1) // zero would be never
		}
	}
}

// ReportVersion has a put store its record's version in *version, once it has committed.
func ReportVersion(version *uint64) WriteOption {
	return func(w *update) { w.report = version }
}

// update is a put or a del, with its options applied.
type update struct {
	kvmessage.Entry
	conditions []kvmessage.Entry
	report     *uint64
	err        error // of an option
}

func newPut(key string, value []byte, options []WriteOption) (*update, error) {
	return newUpdate(kvmessage.OpPut, key, present(value), options)
}

func newDel(key string, options []WriteOption) (*update, error) {
	w, err := newUpdate(kvmessage.OpDel, key, nil, options)
	if err != nil {
		return nil, err
	}
	ifAbsent := func(e kvmessage.Entry) bool { return e.Op == kvmessage.OpIfVersion && e.Version == 0 }
	if w.TTL != 0 || w.Expires != 0 || w.report != nil || slices.ContainsFunc(w.conditions, ifAbsent) {
		return nil, invalid("a del can only be conditional on a value, or on a version other than zero")
	}
	return w, nil
}

func newUpdate(op kvmessage.Op, key string, value []byte, options []WriteOption) (*update, error) {
	if err := checkRecord(key, value); err != nil {
		return nil, err
	}
	w := &update{Entry: kvmessage.Entry{Op: op, Key: []byte(key), Value: value}}
	for _, apply := range options {
		apply(w)
	}
	return w, w.err
}

// request returns the message that makes w on its own: a classic one, if that can say it.
func (w *update) request() *kvmessage.KVMessage {
	switch {
	case len(w.conditions) > 0 || w.TTL != 0 || w.Expires != 0:
		return &kvmessage.KVMessage{Type: kvmessage.TxnReq, Entries: append(w.conditions, w.Entry)}
	case w.Op == kvmessage.OpDel:
		return &kvmessage.KVMessage{Type: kvmessage.DelReq, Key: w.Key}
	}
	return &kvmessage.KVMessage{Type: kvmessage.PutReq, Key: w.Key, Value: w.Value}
}

func (w *update) done(version uint64) {
	if w.report != nil {
		*w.report = version
	}
}

// present keeps a nil value from being sent as no value at all.
func present(value []byte) []byte {
	if value == nil {
		return []byte{}
	}
	return value
}
