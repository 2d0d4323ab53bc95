package history

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tandemkv/tandem/client"
)

// Client makes requests and records them.
type Client struct {
	history *History
	store   *client.KVClient
	number  int
}

// Client returns a new client of store.
func (h *History) Client(store *client.KVClient) Client {
	return Client{h, store, int(h.clients.Add(1)) - 1}
}

// Get reads key.
func (c Client) Get(ctx context.Context, key string) Request {
	r, _ := c.getRecord(ctx, key)
	return r
}

func (c Client) getRecord(ctx context.Context, key string) (Request, client.Record) {
	r := c.begin(Request{Kind: Get, Key: key})
	record, err := c.store.GetRecord(ctx, key)
	if err == nil {
		r.Value = Label(record.Value)
	}
	return c.end(r, err), record
}

// Put gives key a value of about size bytes, which no other put writes.
func (c Client) Put(ctx context.Context, key string, size int) Request {
	label := c.newLabel(size)
	value := valueOf(label, size)
	r := c.begin(Request{Kind: Put, Key: key, Value: label})
	return c.end(r, c.store.Put(ctx, key, value))
}

// Lease is Put with a time to live. The audit waits for the key to be swept, so it must
// not be written again.
func (c Client) Lease(ctx context.Context, key string, ttl time.Duration) Request {
	r := c.begin(Request{Kind: Put, Key: key, Value: c.Fresh(), TTL: ttl})
	return c.end(r, c.store.Put(ctx, key, valueOf(r.Value, 0), client.WithTTL(ttl)))
}

// Del deletes key.
func (c Client) Del(ctx context.Context, key string) Request {
	r := c.begin(Request{Kind: Del, Key: key})
	return c.end(r, c.store.Del(ctx, key))
}

// Fresh returns a label for a transaction to write, which nothing else writes.
func (c Client) Fresh() string { return c.newLabel(0) }

func (c Client) newLabel(size int) string {
	return fmt.Sprintf("v%d/%d", c.history.labels.Add(1), size)
}

// Transact reads keys, and commits the writes that decide makes of them. With a nil decide
// it only reads. The request spans the commit alone, as the promise does.
func (c Client) Transact(ctx context.Context, keys []string, decide func(reads Values) (writes Values)) Request {
	txn, r := c.store.Begin(), Request{Kind: Txn, Reads: Values{}}
	values, err := txn.GetMany(ctx, keys...)
	if err != nil {
		return c.end(c.begin(r), err)
	}
	for i, key := range keys {
		if r.Reads[key] = ""; values[i] != nil {
			r.Reads[key] = Label(values[i])
		}
	}
	if decide != nil {
		r.Writes = decide(r.Reads)
	}
	for key, label := range r.Writes {
		if label == "" {
			_ = txn.Del(key) // Commit repeats the error of any step
		} else {
			_ = txn.Put(key, valueOf(label, 0))
		}
	}
	r = c.begin(r)
	return c.end(r, txn.Commit(ctx))
}

// replace reads key, and then puts or deletes it on condition that its value, or its
// version, is still the same.
func (c Client) replace(ctx context.Context, key string, byValue, del bool) Request {
	read, record := c.getRecord(ctx, key)
	condition := client.IfVersion(record.Version)
	switch {
	case read.Outcome == NotFound:
		condition, del = client.IfAbsent(), false
	case read.Err != nil:
		return read
	case byValue:
		condition = client.IfValue(record.Value)
	}
	r := c.begin(Request{Kind: Txn, Reads: Values{key: read.Value}, Writes: Values{key: ""}})
	if del {
		return c.end(r, c.store.Del(ctx, key, condition))
	}
	r.Writes[key] = c.Fresh()
	return c.end(r, c.store.Put(ctx, key, valueOf(r.Writes[key], 0), condition))
}

// swap is a put that, if it is answered, has also read the key.
func (c Client) swap(ctx context.Context, key string) Request {
	r := c.begin(Request{Kind: Txn, Writes: Values{key: c.Fresh()}})
	old, err := c.store.Swap(ctx, key, valueOf(r.Writes[key], 0))
	if err == nil {
		if r.Reads = (Values{key: ""}); old.Version != 0 {
			r.Reads[key] = Label(old.Value)
		}
	}
	return c.end(r, err)
}

func (c Client) begin(r Request) Request {
	r.Client, r.Began, r.Call = c.number, time.Since(c.history.began), c.history.events.Add(1)
	return r
}

func (c Client) end(r Request, err error) Request {
	h := c.history
	r.Return, r.Ended, r.Outcome, r.Err = h.events.Add(1), time.Since(h.began), outcomeOf(err), err
	switch {
	case r.Outcome == Conflict && len(r.Reads) == 0:
		h.object(r, errors.New("a request without a condition met a conflict"))
	case r.Outcome == Unknown && (r.Kind == Get || r.Kind == Query):
		h.object(r, errors.New("a read has an unknown outcome"))
	case r.Outcome == NotFound && (r.Kind == Put || r.Kind == Txn):
		h.object(r, errors.New("a write that needs no key did not find one"))
	}

	h.mu.Lock()
	defer h.mu.Unlock()
	h.requests = append(h.requests, r)
	return r
}
