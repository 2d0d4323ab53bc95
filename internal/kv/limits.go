package kv

import (
	"fmt"

	"github.com/tandemkv/tandem/kvmessage"
)

// The bounds on one operation.
const (
	MaxOperationKeys  = 10_000
	MaxOperationBytes = 16 << 20
)

// ErrOperationTooLarge reports an operation past its bounds.
var ErrOperationTooLarge = fmt.Errorf("one operation may have at most %d keys and %d MiB", MaxOperationKeys, MaxOperationBytes>>20)

// The most that Limits may allow. A key must fit bbolt, and both one operation.
const (
	keyCeiling   = 16 << 10
	valueCeiling = 15 << 20
)

// Limits bounds the keys and values that users may write.
type Limits struct {
	Key, Value int
}

// DefaultLimits applies unless a server is told otherwise.
var DefaultLimits = Limits{Key: 4 << 10, Value: 4 << 20}

// Validate reports limits that the store cannot honour.
func (l Limits) Validate() error {
	if l.Key < 1 || l.Key > keyCeiling {
		return fmt.Errorf("--max-key-size must be between 1 byte and %d KiB", keyCeiling>>10)
	}
	if l.Value < 0 || l.Value > valueCeiling {
		return fmt.Errorf("--max-value-size must be between 0 and %d MiB", valueCeiling>>20)
	}
	return nil
}

// Check returns the error that a key and value have earned, if any.
func (l Limits) Check(key Key, value []byte) error {
	switch size := len(key.Name()); {
	case size == 0:
		return ErrEmptyKey
	case size > l.Key:
		return ErrKeyTooLarge
	case len(value) > l.Value:
		return ErrValueTooLarge
	}
	return nil
}

// Message returns the bound on a message that carries one key and value.
func (l Limits) Message() int { return kvmessage.MaxSize(l.Key, l.Value) }
