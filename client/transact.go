package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

// The pause before a rerun is random, up to a bound that doubles from the first
// of these to the second.
const (
	minBackOff = 2 * time.Millisecond
	maxBackOff = 128 * time.Millisecond
)

// Transact calls do with a new transaction, and commits that if do returns nil.
// After a conflict it pauses and starts again, until ctx ends. It never starts
// again after any other error, least of all [ErrOutcomeUnknown]. Since do may
// run many times, it should have no effect outside the transaction.
//
// If do returns an error, nothing is written and Transact returns that error.
// But if do had read several keys, they are validated first, and a conflict
// starts it again: the error may be about a state that never was. If they
// cannot be validated, the error matches both that failure and the one from do.
func (c *KVClient) Transact(ctx context.Context, do func(*Txn) error) error {
	for backOff := minBackOff; ; backOff = min(2*backOff, maxBackOff) {
		stale, err := c.transactOnce(ctx, do)
		if !stale {
			return err
		}
		if ended := sleep(ctx, rand.N(backOff)); ended != nil {
			return &failure{kind: ErrConflict, text: fmt.Sprintf("%v (%v)", err, ended), cause: ended}
		}
	}
}

// transactOnce reports a conflict of the transaction's own as stale. One that do
// returns is do's business.
func (c *KVClient) transactOnce(ctx context.Context, do func(*Txn) error) (stale bool, err error) {
	txn := c.Begin()
	txn.managed = true
	defer txn.Abort()

	verdict := do(txn)
	switch {
	case verdict == nil:
		err = txn.commit(ctx)
	case len(txn.reads) < 2, errors.Is(verdict, ErrOutcomeUnknown), errors.Is(verdict, ErrFailed):
		return false, verdict
	default:
		if err = txn.validate(ctx); err == nil {
			return false, verdict
		} else if !errors.Is(err, ErrConflict) {
			return false, fmt.Errorf("%w (the reads behind this could not be validated: %w)", verdict, err)
		}
	}
	return errors.Is(err, ErrConflict), err
}
