package main

import (
	"errors"
	"fmt"

	"github.com/tandemkv/tandem/client"
)

// The exit statuses.
const (
	exitDone    = 0
	exitNo      = 1 // the command worked, and the answer is no
	exitUsage   = 2
	exitFailed  = 3
	exitUnknown = 4
)

// runError is the error of a command line that was understood. Any other
// error, cobra's included, is wrong usage.
type runError struct{ error }

func (e runError) Unwrap() error { return e.error }

// failure marks err, if there is one, as a runError.
func failure(err error) error {
	if err == nil {
		return nil
	}
	return runError{err}
}

// errUnreported marks a write that took effect, so the status must not say that it failed.
var errUnreported = errors.New("the write is done, but its result cannot be printed")

// afterWrite marks the error, if any, of printing a write's result.
func afterWrite(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", errUnreported, err)
}

func exitStatus(err error) int {
	switch {
	case err == nil:
		return exitDone
	case !errors.As(err, new(runError)):
		return exitUsage
	case errors.Is(err, client.ErrOutcomeUnknown), errors.Is(err, errUnreported):
		return exitUnknown
	case errors.Is(err, client.ErrNotFound), errors.Is(err, client.ErrConflict), errors.Is(err, errReplicasDiffer):
		return exitNo
	}
	return exitFailed
}
