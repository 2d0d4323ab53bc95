// Package history records what concurrent clients saw, and checks that one correct
// store could have shown it to them.
package history

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandemkv/tandem/client"
)

// Kind is what a client asked for.
type Kind string

// The kinds of request.
const (
	Get Kind = "get"
	Put Kind = "put"
	Del Kind = "del"
)

// Outcome is what a client was told.
type Outcome string

// The outcomes of a request.
const (
	Done     Outcome = "done"
	NotFound Outcome = "not-found"
	Failed   Outcome = "failed"  // it must never take effect
	Unknown  Outcome = "unknown" // it may take effect, at any time after its call
)

func outcomeOf(err error) Outcome {
	switch {
	case err == nil:
		return Done
	case errors.Is(err, client.ErrNotFound):
		return NotFound
	case errors.Is(err, client.ErrOutcomeUnknown):
		return Unknown
	}
	return Failed
}

// Request is one call and its result.
type Request struct {
	Client  int
	Kind    Kind
	Key     string
	Value   string // the label of what was put or got; no two puts share one
	Outcome Outcome
	Err     error

	// Call and Return come from one counter. A virtual clock would give many
	// events the same time, and so excuse any order of them.
	Call, Return int64
	Began, Ended time.Duration // since the history began, to match it with logs
}

func (r Request) String() string {
	text := fmt.Sprintf("%s %s", r.Kind, r.Key)
	if r.Value != "" {
		text += " = " + r.Value
	}
	return text + ": " + string(r.Outcome)
}

func (r Request) line() string {
	line := fmt.Sprintf("%10.6f %10.6f  client %-2d %s", r.Began.Seconds(), r.Ended.Seconds(), r.Client, r)
	if r.Outcome == Failed || r.Outcome == Unknown {
		line += fmt.Sprintf(" %q", r.Err)
	}
	return line
}

// History is the requests of one run. It is safe for concurrent use.
type History struct {
	began   time.Time
	events  atomic.Int64
	labels  atomic.Int64
	clients atomic.Int64

	mu       sync.Mutex
	requests []Request
}

// New begins a history of a store that is empty.
func New() *History { return &History{began: time.Now()} }

// Requests returns those that have ended, in the order of their calls.
func (h *History) Requests() []Request {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.SortedFunc(slices.Values(h.requests), func(a, b Request) int { return cmp.Compare(a.Call, b.Call) })
}

// Keys returns every key that a request has named, sorted.
func (h *History) Keys() (keys []string) {
	for _, r := range h.Requests() {
		keys = append(keys, r.Key)
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

// Outcomes counts the requests by how they ended.
func (h *History) Outcomes() map[Outcome]int {
	counts := map[Outcome]int{}
	for _, r := range h.Requests() {
		counts[r.Outcome]++
	}
	return counts
}

// Print writes a line for each request.
func (h *History) Print(w io.Writer) error {
	out := bufio.NewWriter(w)
	for _, r := range h.Requests() {
		fmt.Fprintln(out, r.line())
	}
	return out.Flush()
}

// Store is the part of [client.KVClient] that a history covers.
type Store interface {
	Get(ctx context.Context, key string) ([]byte, error)
	Put(ctx context.Context, key string, value []byte, options ...client.WriteOption) error
	Del(ctx context.Context, key string, options ...client.WriteOption) error
}

// Client makes requests and records them.
type Client struct {
	history *History
	store   Store
	number  int
}

// Client returns a new client of store.
func (h *History) Client(store Store) Client { return Client{h, store, int(h.clients.Add(1)) - 1} }

// Get reads key.
func (c Client) Get(ctx context.Context, key string) Request {
	return c.record(Get, key, func() (string, error) {
		value, err := c.store.Get(ctx, key)
		if err != nil {
			return "", err
		}
		return Label(value), nil
	})
}

// Put gives key a value of about size bytes, which no other put writes.
func (c Client) Put(ctx context.Context, key string, size int) Request {
	label := fmt.Sprintf("v%d/%d", c.history.labels.Add(1), size)
	value := valueOf(label, size)
	return c.record(Put, key, func() (string, error) { return label, c.store.Put(ctx, key, value) })
}

// Del deletes key.
func (c Client) Del(ctx context.Context, key string) Request {
	return c.record(Del, key, func() (string, error) { return "", c.store.Del(ctx, key) })
}

func (c Client) record(kind Kind, key string, do func() (label string, err error)) Request {
	h := c.history
	r := Request{Client: c.number, Kind: kind, Key: key, Began: time.Since(h.began), Call: h.events.Add(1)}
	r.Value, r.Err = do()
	r.Return, r.Ended, r.Outcome = h.events.Add(1), time.Since(h.began), outcomeOf(r.Err)

	h.mu.Lock()
	defer h.mu.Unlock()
	h.requests = append(h.requests, r)
	return r
}
