// Package wake tells goroutines to look again at state that they are waiting on. It
// uses channels, so that a waiter can also watch its context.
package wake

import "sync"

// One wakes a single goroutine. A call that finds it busy is kept for its next wait.
type One chan struct{}

// NewOne returns a One that has not been called.
func NewOne() One { return make(One, 1) }

// Call never blocks.
func (o One) Call() {
	select {
	case o <- struct{}{}:
	default:
	}
}

// All wakes any number of goroutines. Its zero value is ready.
type All struct {
	mu   sync.Mutex
	next chan struct{} // nil while nobody waits
}

// Next returns a channel that the next Call closes. Take it before looking at the
// state, or under the state's lock.
func (a *All) Next() <-chan struct{} {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.next == nil {
		a.next = make(chan struct{})
	}
	return a.next
}

// Call never blocks.
func (a *All) Call() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.next != nil {
		close(a.next)
		a.next = nil
	}
}
