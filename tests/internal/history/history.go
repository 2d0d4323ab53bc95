// Package history records what concurrent clients saw, and checks that one correct
// store could have shown it to them.
package history

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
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
	Txn Kind = "txn" // the commit of a transaction, or a conditional write

	// Query is a scan, first, last or count. It has no one moment, and is judged alone.
	Query Kind = "query"
)

// Outcome is what a client was told.
type Outcome string

// The outcomes of a request.
const (
	Done     Outcome = "done"
	NotFound Outcome = "not-found"
	Conflict Outcome = "conflict" // at some moment, not all that it had read still held
	Failed   Outcome = "failed"   // it must never take effect
	Unknown  Outcome = "unknown"  // it may take effect, at any time after its call
)

func outcomeOf(err error) Outcome {
	switch {
	case err == nil:
		return Done
	case errors.Is(err, client.ErrNotFound):
		return NotFound
	case errors.Is(err, client.ErrConflict):
		return Conflict
	case errors.Is(err, client.ErrOutcomeUnknown):
		return Unknown
	}
	return Failed
}

// Values is the label of each of some keys, which is empty for one that is absent.
type Values map[string]string

func (v Values) String() string {
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(v)) {
		pairs = append(pairs, key+" = "+cmp.Or(v[key], "absent"))
	}
	return "{" + strings.Join(pairs, ", ") + "}"
}

// Request is one call and its result.
type Request struct {
	Client  int
	Kind    Kind
	Key     string
	Value   string // the label of what was put or got; no two puts share one
	Outcome Outcome
	Err     error

	TTL           time.Duration // of a Put
	Reads, Writes Values        // of a Txn, which has no Key

	// Call and Return come from one counter. A virtual clock would give many
	// events the same time, and so excuse any order of them.
	Call, Return int64
	Began, Ended time.Duration // since the history began, to match it with logs
}

func (r Request) String() string {
	text := fmt.Sprintf("%s %s", r.Kind, r.Key)
	switch {
	case r.Kind == Txn:
		text += fmt.Sprintf("if %v then %v", r.Reads, r.Writes)
	case r.TTL > 0:
		text += fmt.Sprintf(" = %s for %v", r.Value, r.TTL)
	case r.Value != "":
		text += " = " + r.Value
	}
	return text + ": " + string(r.Outcome)
}

// keys returns those that r names, of which some may repeat.
func (r Request) keys() []string {
	switch r.Kind {
	case Query:
		return nil
	case Txn:
		return slices.AppendSeq(slices.Collect(maps.Keys(r.Reads)), maps.Keys(r.Writes))
	}
	return []string{r.Key}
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
	breach   error // the first answer that was wrong on its face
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
func (h *History) Keys() []string { return keysOf(h.Requests()) }

// Leases returns the keys that have been put with a time to live.
func (h *History) Leases() []string {
	return keysOf(slices.DeleteFunc(h.Requests(), func(r Request) bool { return r.TTL == 0 }))
}

// Groups returns each set of keys that transactions have tied together.
func (h *History) Groups() (groups [][]string) {
	for _, part := range partition(h.Requests()) {
		if hasTxn(part) {
			groups = append(groups, keysOf(part))
		}
	}
	return groups
}

func keysOf(requests []Request) (keys []string) {
	for _, r := range requests {
		keys = append(keys, r.keys()...)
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

// Progress returns an error if a kind of request has been made, and never with success.
// A store that refused them all would keep every other promise.
func (h *History) Progress() error {
	made, done := map[Kind]int{}, map[Kind]bool{}
	for _, r := range h.Requests() {
		made[r.Kind]++
		done[r.Kind] = done[r.Kind] || r.Outcome == Done || r.Outcome == NotFound
	}
	for kind, count := range made {
		if !done[kind] {
			return fmt.Errorf("all %d requests of the kind %q have failed", count, kind)
		}
	}
	return nil
}

// Print writes a line for each request.
func (h *History) Print(w io.Writer) error {
	out := bufio.NewWriter(w)
	for _, r := range h.Requests() {
		fmt.Fprintln(out, r.line())
	}
	return out.Flush()
}

// Check returns an error unless every answer, and all of them together, keep the promises.
func (h *History) Check() error {
	h.mu.Lock()
	breach := h.breach
	h.mu.Unlock()
	requests := h.Requests()
	return errors.Join(breach, checkInvariants(requests), Check(requests))
}

// object has Check fail because of r.
func (h *History) object(r Request, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.breach == nil {
		h.breach = r.blame(err)
	}
}

func (r Request) blame(err error) error { return fmt.Errorf("%w:\n%s", err, r.line()) }
