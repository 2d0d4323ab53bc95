package kv

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"
)

// MaxTTL keeps an expiry time far from overflow.
const MaxTTL = 100 * 365 * 24 * time.Hour

// Txn is what every write of every door becomes. If all its checks pass at one moment,
// all its updates take effect at that moment.
type Txn struct {
	Checks  []Check
	Updates []Update // at most one for a key

	// Decide, if set, is called once the checks have passed, with the master's time, and
	// again if the transaction has to be run again. It returns the updates to make, and
	// Updates then only names the keys that they may have.
	Decide func(now time.Time) ([]Update, error)
}

// WithExpiriesRead returns a transaction that has a check in place of each KeepExpiry.
func (t Txn) WithExpiriesRead() Txn {
	keeps := func(u Update) bool { return u.KeepExpiry && u.Value != nil }
	if !slices.ContainsFunc(t.Updates, keeps) {
		return t
	}
	checks, updates := slices.Clip(t.Checks), slices.Clone(t.Updates)
	for i, u := range updates {
		if keeps(u) {
			checks = append(checks, Check{Key: u.Key, Test: func(old Record) error {
				updates[i].Expires = old.Expires
				return nil
			}})
		}
	}
	return Txn{Checks: checks, Updates: updates, Decide: t.Decide}
}

// Check is a condition on a key. Test is given its record while the key is locked, and
// returns the error that the transaction is to fail with, if any. Tests are called one
// at a time, and again if the transaction has to be run again.
type Check struct {
	Key  Key
	Test func(Record) error
}

// Update is a write that has no version yet.
type Update struct {
	Key   Key
	Value []byte        // nil deletes the key
	TTL   time.Duration // zero for a record that never expires

	// Either of these may take the place of TTL.
	Expires    int64 // in Unix milliseconds
	KeepExpiry bool  // the record expires when the one that it replaces would have
}

// Put returns the transaction that gives a key a value.
func Put(key Key, value []byte) Txn {
	if value == nil {
		value = []byte{}
	}
	return Txn{Updates: []Update{{Key: key, Value: value}}}
}

// Del returns the transaction that deletes a key, or fails with ErrNotFound.
func Del(key Key) Txn { return Txn{Checks: []Check{IfExists(key)}, Updates: []Update{{Key: key}}} }

// Conflict is the error of a condition that does not hold.
type Conflict struct {
	Key     Key
	Version Stamp // that the key has; zero if it is absent
}

func (c *Conflict) Error() string {
	if c.Version == 0 {
		return fmt.Sprintf("conflict: the key %.64q does not exist", c.Key.Name())
	}
	return fmt.Sprintf("conflict: the key %.64q is not as expected, and has version %d", c.Key.Name(), uint64(c.Version))
}

// If returns the check that fails with a [Conflict] unless the key's record passes holds.
func If(key Key, holds func(Record) bool) Check {
	return Check{Key: key, Test: func(r Record) error {
		if !holds(r) {
			return &Conflict{Key: key, Version: r.Version}
		}
		return nil
	}}
}

// IfVersion checks that a key has a version, or with zero that it is absent.
func IfVersion(key Key, version Stamp) Check {
	return If(key, func(r Record) bool { return r.Version == version })
}

// IfValue checks that a key has a value.
func IfValue(key Key, value []byte) Check {
	return If(key, func(r Record) bool { return r.Exists() && bytes.Equal(r.Value, value) })
}

// IfExists fails with ErrNotFound for a key that is absent.
func IfExists(key Key) Check {
	return Check{Key: key, Test: func(r Record) error {
		if !r.Exists() {
			return ErrNotFound
		}
		return nil
	}}
}

// ErrInvalid marks a request that makes no sense. It is wrapped with the reason.
var ErrInvalid = errors.New("invalid request")

// CheckTxn returns the error that a transaction has earned by its shape, if any.
func (l Limits) CheckTxn(t Txn) error {
	size := 0
	for _, u := range t.Updates {
		if err := l.Check(u.Key, u.Value); err != nil {
			return err
		}
		if u.TTL < 0 || u.TTL > MaxTTL || u.Expires < 0 || (u.TTL > 0 || u.Expires > 0) && u.Value == nil {
			return fmt.Errorf("%w: a time to live goes with a put, and is at most 100 years", ErrInvalid)
		}
		size += len(u.Key.Name()) + len(u.Value)
	}
	for _, c := range t.Checks {
		if err := l.Check(c.Key, nil); err != nil {
			return err
		}
	}
	if size > MaxOperationBytes {
		return ErrOperationTooLarge
	}
	return nil
}
