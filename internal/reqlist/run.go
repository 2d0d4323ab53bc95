package reqlist

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/strictjson"
)

// ErrConflict is what a Store's Commit wraps when a key has changed since it was read.
var ErrConflict = errors.New("conflict")

// Store is what a list runs against.
type Store interface {
	// Check returns the error that a key and value are known to earn, if any.
	Check(key string, value []byte) error
	// Read returns the record of each key. Its results say "timeout" for any error but
	// [kv.ErrOperationTooLarge].
	Read(ctx context.Context, keys []string) ([]Record, error)
	// Commit makes all the writes at a moment when all the reads hold. Its error is the
	// reason given, so it must say "outcome unknown" if that is the case.
	Commit(ctx context.Context, reads []Read, writes []Write) error
}

// Record is what a key holds. An absent key has the zero Record.
type Record struct {
	Value   []byte // an empty value is not nil
	Version uint64
}

// Read is the version that a key must still have.
type Read struct {
	Key     string
	Version uint64
}

// Write gives a key a value, or with nil deletes it.
type Write struct {
	Key   string
	Value []byte
}

// Result answers a request, and marshals as Scalaris does.
type Result struct {
	Op    Op      `json:"op"`
	Key   string  `json:"key"`
	Value *string `json:"value,omitempty"`
	Fail  string  `json:"fail,omitempty"`

	// Err is the cause of Fail. It is nil for a missing key, which is no fault.
	Err error `json:"-"`
}

// NotFound is the failure of a read of a missing key.
const NotFound = "not_found"

// Txn is an open transaction. The zero Txn has done nothing yet.
type Txn struct {
	Entries map[string]Entry
	// Spoiled is why a request has failed. To commit the others would be to commit a part.
	Spoiled string
}

// Entry is what a transaction has done with a key.
type Entry struct {
	Record        // the Value as the transaction sees it, and the Version that it read
	Read, Written bool
}

// Run adds a list to the transaction, and returns a result for each request. A commit
// leaves t zero, however it ends. With an error, the store is unchanged and t is spent.
func (t *Txn) Run(ctx context.Context, store Store, list List) ([]Result, error) {
	if t.Entries == nil {
		t.Entries = map[string]Entry{}
	}
	unread := t.fetch(ctx, store, list)
	if errors.Is(unread, kv.ErrOperationTooLarge) {
		return nil, unread
	}
	results := make([]Result, 0, len(list.Requests)+1)
	for _, req := range list.Requests {
		result := t.step(store, req, unread)
		if result.Err != nil && t.Spoiled == "" {
			t.Spoiled = fmt.Sprintf("the %s of %.64q failed: %v", req.Op, req.Key, result.Err)
		}
		results = append(results, result)
	}
	if t.tooLarge() {
		return nil, kv.ErrOperationTooLarge
	}
	if list.Commit {
		results = append(results, committed(t.commit(ctx, store)))
		*t = Txn{}
	}
	return results, nil
}

// fetch reads, all at once, the keys that the transaction does not know yet.
func (t *Txn) fetch(ctx context.Context, store Store, list List) error {
	var keys []string
	for _, req := range list.Requests {
		if _, known := t.Entries[req.Key]; req.Op == OpRead && !known && store.Check(req.Key, nil) == nil {
			keys = append(keys, req.Key)
		}
	}
	if len(keys) == 0 {
		return nil
	}
	records, err := store.Read(ctx, keys)
	if err != nil {
		return err
	}
	for i, key := range keys {
		t.Entries[key] = Entry{Record: records[i], Read: true}
	}
	return nil
}

func (t *Txn) step(store Store, req Request, unread error) Result {
	result := Result{Op: req.Op, Key: req.Key}
	if err := store.Check(req.Key, req.Value); err != nil {
		result.Fail, result.Err = err.Error(), err
		return result
	}
	entry, known := t.Entries[req.Key]
	if req.Op != OpRead {
		entry.Value, entry.Written, known = req.Value, true, true
		t.Entries[req.Key] = entry
	}
	switch text, err := strictjson.Text(entry.Value); {
	case req.Op == OpDelete:
		result.Value = new("ok")
	case !known:
		result.Fail, result.Err = "timeout", unread
	case entry.Value == nil:
		result.Fail = NotFound
	case err != nil:
		result.Fail, result.Err = err.Error(), err
	default:
		result.Value = &text
	}
	return result
}

func (t *Txn) tooLarge() bool {
	size := 0
	for key, entry := range t.Entries {
		size += len(key) + len(entry.Value)
	}
	return len(t.Entries) > kv.MaxOperationKeys || size > kv.MaxOperationBytes
}

func (t *Txn) commit(ctx context.Context, store Store) error {
	if t.Spoiled != "" {
		return errors.New(t.Spoiled)
	}
	if len(t.Entries) == 0 {
		return nil
	}
	var reads []Read
	var writes []Write
	for _, key := range slices.Sorted(maps.Keys(t.Entries)) {
		entry := t.Entries[key]
		if entry.Read {
			reads = append(reads, Read{key, entry.Version})
		}
		if entry.Written {
			writes = append(writes, Write{key, entry.Value})
		}
	}
	return store.Commit(ctx, reads, writes)
}

func committed(err error) Result {
	if err == nil {
		return Result{Op: OpCommit, Key: "ok", Value: new("ok")}
	}
	result := Result{Op: OpCommit, Key: "fail", Value: new("fail"), Fail: err.Error(), Err: err}
	if errors.Is(err, ErrConflict) {
		result.Fail = "abort"
	}
	return result
}
