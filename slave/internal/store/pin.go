package store

import (
	"errors"
	"maps"
	"slices"
	"sync"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/tandemkv/tandem/internal/kv"
)

// mappingStep is what bbolt rounds a large mapping up to.
const mappingStep = 1 << 30

// ErrUnpinned reports that a store no longer keeps a state, or cannot begin to.
var ErrUnpinned = errors.New("the store does not keep that state")

// Pin is a whole store at one moment. While it lasts, the file reuses no page that was in
// use then. It is safe for concurrent use.
type Pin struct {
	store *Store

	mu     sync.Mutex
	recent Snapshot
	tx     *bbolt.Tx // nil once it is released
}

// Pin costs what [Store.Snapshot] does. The store releases the pin itself rather than wait for it.
func (s *Store) Pin() (*Pin, error) {
	s.lockSorted() // so that no write enters the table, or leaves it
	defer s.mu.Unlock()
	if s.pinsBarred > 0 {
		return nil, ErrUnpinned
	}
	p := &Pin{store: s, recent: s.table.snapshot()}
	err := s.guard(func() (err error) {
		p.tx, err = s.db.Begin(false)
		return err
	})
	if err != nil {
		return nil, err
	}
	s.pins[p] = struct{}{}
	return p, nil
}

// Scan is that of the store as it was. Keep each one short, since Release waits for it.
func (p *Pin) Scan(span kv.Span, visit func(Item) bool) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.tx == nil {
		return ErrUnpinned
	}
	return p.store.guard(func() error { return p.store.merge(p.recent, p.tx, span, visit) })
}

// Release may be called more than once.
func (p *Pin) Release() {
	p.mu.Lock()
	if p.tx != nil {
		_ = p.tx.Rollback() // it fails only for a transaction that has ended
		p.recent, p.tx = Snapshot{}, nil
	}
	p.mu.Unlock()

	p.store.mu.Lock()
	defer p.store.mu.Unlock()
	delete(p.store.pins, p)
}

// unpinned runs f, for which bbolt waits until there are no readers, without any pins.
func (s *Store) unpinned(f func() error) error {
	s.mu.Lock()
	s.pinsBarred++
	pins := slices.Collect(maps.Keys(s.pins))
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.pinsBarred--
	}()
	for _, p := range pins {
		p.Release()
	}
	return f()
}

// update runs a transaction that never waits for a pin. One would have to if it outgrew the
// mapping, so bbolt is told to refuse that, and the transaction is then repeated without pins.
func (s *Store) update(change func(*bbolt.Tx) error) error {
	err := s.db.Update(func(tx *bbolt.Tx) error {
		tx.DB().MaxSize = s.mapped(tx.Size())
		return change(tx)
	})
	if !errors.Is(err, bolterrors.ErrMaxSizeReached) {
		return err
	}
	return s.unpinned(func() error {
		return s.db.Update(func(tx *bbolt.Tx) error {
			tx.DB().MaxSize = 0
			return change(tx)
		})
	})
}

// leastMapped returns the address space that a file of some size is sure to have.
func leastMapped(size int64) int {
	return int(max(mapping, (size+mappingStep-1)/mappingStep*mappingStep))
}
