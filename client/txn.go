package client

import (
	"bytes"
	"context"
	"maps"
	"slices"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
)

var (
	errEnded     = invalid("the transaction has ended: begin another")
	errManaged   = invalid("Transact commits the transaction: return nil from the function instead")
	errCondition = invalid("a write in a transaction takes no condition: read the key instead")

	errOperationTooLarge = &failure{kind: ErrTooLarge, text: "one operation may have at most 10000 keys and 16 MiB"}
)

// Txn is a strictly serializable transaction over any keys. It is optimistic:
// it holds no lock, and no server knows of it until Commit, which fails if
// anything that it read has changed. Before that, its reads of different keys
// may show a state that never was.
//
// Each call of Get, GetMany, Put or Del is a step, whether or not it succeeds.
// A Txn is not safe for concurrent use. After Commit or Abort its methods
// return [ErrInvalid].
type Txn struct {
	client  *KVClient
	reads   map[string]Record  // as the store had them, absences too
	writes  map[string]*update // the latest of each key
	steps   []step
	managed bool // Transact is to commit it
	ended   bool
}

// step is what it takes to revert one call.
type step struct {
	read     []string // the keys that it was the first to read
	wrote    string
	replaced *update // the write of that key before it, if any
	refusal  error   // of a write, without which the others must not commit
}

// Begin starts a transaction, and sends nothing. Most callers want [KVClient.Transact].
func (c *KVClient) Begin() *Txn {
	return &Txn{client: c, reads: map[string]Record{}, writes: map[string]*update{}}
}

// Get returns the value of key, or [ErrNotFound], which does not spoil the
// transaction. It sees the transaction's own writes, and otherwise gives the
// same answer each time. The value is the caller's to keep.
func (t *Txn) Get(ctx context.Context, key string) ([]byte, error) {
	values, err := t.GetMany(ctx, key)
	switch {
	case err != nil:
		return nil, err
	case values[0] == nil:
		return nil, &failure{kind: ErrNotFound, text: kvmessage.DoesNotExist}
	}
	return values[0], nil
}

// GetMany is Get for each of keys, in at most one round trip. The value of a
// missing key is nil, and an empty value is not.
func (t *Txn) GetMany(ctx context.Context, keys ...string) ([][]byte, error) {
	if t.ended {
		return nil, errEnded
	}
	unknown := slices.DeleteFunc(slices.Clone(keys), func(key string) bool {
		_, known := t.lookup(key)
		return known
	})
	slices.Sort(unknown)
	unknown = slices.Compact(unknown)
	if err := t.fetch(ctx, unknown); err != nil {
		t.steps = append(t.steps, step{})
		return nil, err
	}
	t.steps = append(t.steps, step{read: unknown})

	values := make([][]byte, len(keys))
	for i, key := range keys {
		value, _ := t.lookup(key)
		values[i] = bytes.Clone(value)
	}
	return values, nil
}

func (t *Txn) lookup(key string) (value []byte, known bool) {
	if w, written := t.writes[key]; written {
		return w.Value, true
	}
	record, known := t.reads[key]
	return record.Value, known
}

// fetch adds all of keys to the reads, or none.
func (t *Txn) fetch(ctx context.Context, keys []string) error {
	if len(keys) == 0 {
		return nil
	}
	req := kvmessage.KVMessage{Type: kvmessage.ReadReq, Entries: make([]kvmessage.Entry, len(keys))}
	for i, key := range keys {
		if err := checkRecord(key, nil); err != nil {
			return err
		}
		req.Entries[i].Key = []byte(key)
	}
	if err := checkOperation(len(keys), req.Entries); err != nil {
		return err
	}
	reply, err := t.client.call(ctx, read, &req)
	if err != nil {
		return err
	}
	if !slices.EqualFunc(reply.Entries, keys, func(e kvmessage.Entry, key string) bool { return string(e.Key) == key }) {
		return read.unanswered(unexpected(&reply))
	}
	for i, key := range keys {
		t.reads[key] = recordOf(reply.Entries[i])
	}
	return nil
}

// Put has the commit store a copy of value under key. It takes the options
// [WithTTL], [WithExpiry] and [ReportVersion]. If it returns an error then so
// does Commit, unless the step is reverted.
func (t *Txn) Put(key string, value []byte, options ...WriteOption) error {
	return t.write(newPut(key, bytes.Clone(value), options))
}

// Del has the commit delete key, if it exists. Its errors are as those of Put.
func (t *Txn) Del(key string) error { return t.write(newDel(key, nil)) }

func (t *Txn) write(w *update, err error) error {
	if t.ended {
		return errEnded
	}
	if err == nil && len(w.conditions) > 0 {
		err = errCondition
	}
	if err != nil {
		t.steps = append(t.steps, step{refusal: err})
		return err
	}
	key := string(w.Key)
	t.steps = append(t.steps, step{wrote: key, replaced: t.writes[key]})
	t.writes[key] = w
	return nil
}

// Revert undoes the last step that has not been reverted, or returns [ErrInvalid]
// if there is none. A reverted read is forgotten, so Commit does not validate it.
func (t *Txn) Revert() error {
	switch {
	case t.ended:
		return errEnded
	case len(t.steps) == 0:
		return invalid("the transaction has no step to revert")
	}
	last := t.steps[len(t.steps)-1]
	t.steps = t.steps[:len(t.steps)-1]
	for _, key := range last.read {
		delete(t.reads, key)
	}
	if last.replaced != nil {
		t.writes[last.wrote] = last.replaced
	} else {
		delete(t.writes, last.wrote)
	}
	return nil
}

// Abort ends the transaction without writing anything. It sends nothing, and
// does nothing after the end, so it may be deferred.
func (t *Txn) Abort() { t.ended = true }

// Commit ends the transaction. If all that it read still holds at one moment,
// all its writes take effect at that moment. Otherwise none does, and the error
// is [ErrConflict]. A transaction that only read is validated in the same way,
// and never ends in [ErrOutcomeUnknown].
func (t *Txn) Commit(ctx context.Context) error {
	if t.managed {
		return errManaged
	}
	return t.commit(ctx)
}

func (t *Txn) commit(ctx context.Context) error {
	if t.ended {
		return errEnded
	}
	t.ended = true
	for _, s := range t.steps {
		if s.refusal != nil {
			return s.refusal
		}
	}
	if len(t.writes) == 0 {
		return t.validate(ctx)
	}

	entries, keys := t.conditions(), len(t.reads)
	written := slices.Sorted(maps.Keys(t.writes))
	for _, key := range written {
		entries = append(entries, t.writes[key].Entry)
		if _, counted := t.reads[key]; !counted {
			keys++
		}
	}
	if err := checkOperation(keys, entries[len(t.reads):]); err != nil {
		return err
	}
	reply, err := t.client.commit(ctx, write, &kvmessage.KVMessage{Type: kvmessage.TxnReq, Entries: entries})
	if err != nil {
		return err
	}
	for i, key := range written {
		t.writes[key].done(reply.Version + uint64(i))
	}
	return nil
}

// validate returns nil if all the reads hold at one moment. It changes nothing,
// so it is repeated like any read.
func (t *Txn) validate(ctx context.Context) error {
	if len(t.reads) == 0 {
		return nil
	}
	if err := checkOperation(len(t.reads), nil); err != nil {
		return err
	}
	_, err := t.client.commit(ctx, read, &kvmessage.KVMessage{Type: kvmessage.TxnReq, Entries: t.conditions()})
	return err
}

func (t *Txn) conditions() []kvmessage.Entry {
	entries := make([]kvmessage.Entry, 0, len(t.reads)+len(t.writes))
	for _, key := range slices.Sorted(maps.Keys(t.reads)) {
		entries = append(entries, kvmessage.Entry{Op: kvmessage.OpIfVersion, Key: []byte(key), Version: t.reads[key].Version})
	}
	return entries
}

func checkOperation(keys int, payload []kvmessage.Entry) error {
	size := 0
	for _, e := range payload {
		size += len(e.Key) + len(e.Value)
	}
	// Far past the bounds a server would end the connection, and with it other calls.
	if keys > kv.MaxOperationKeys || size > kv.MaxOperationBytes {
		return errOperationTooLarge
	}
	return nil
}
