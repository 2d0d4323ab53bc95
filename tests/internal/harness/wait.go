package harness

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// Patience bounds every wait of the harness. It is spent only when something is
// wrong, so it allows for a crowded machine and the race detector.
const Patience = time.Minute

const (
	firstPoll   = time.Millisecond
	longestPoll = 25 * time.Millisecond
)

// hopeless marks the error of a condition that can no longer come true.
type hopeless struct{ error }

// Until waits for a condition to return nil. If ctx or [Patience] ends first, it
// returns the condition's last complaint.
func Until(ctx context.Context, condition func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	var complaint error
	for pause := firstPoll; ; pause = min(2*pause, longestPoll) {
		err := condition(ctx)
		if _, final := errors.AsType[hopeless](err); err == nil || final {
			return err
		}
		// An attempt that the deadline interrupted says less than the one before.
		if complaint == nil || ctx.Err() == nil {
			complaint = err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("gave up waiting: %w", complaint)
		case <-time.After(pause):
		}
	}
}

func await(ctx context.Context, event <-chan struct{}, what string) error {
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	select {
	case <-event:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("gave up waiting for %s: %w", what, ctx.Err())
	}
}
