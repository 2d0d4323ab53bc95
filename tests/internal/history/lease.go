package history

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"
)

const (
	longestTTL = 1500 * time.Millisecond
	leaseReads = 12 // that come between two leases, on average
	leaseWatch = 3  // how many of the latest leases are read
)

// MasterClock returns bounds on the master's clock: it has never been past latest, and
// will never again be before earliest.
type MasterClock func() (earliest, latest time.Time)

// OwnClock is the clock of a master on this machine.
func OwnClock() (earliest, latest time.Time) {
	now := time.Now().Round(0) // expiry follows the wall clock
	return now, now
}

// lease is a key that was put with a time to live, and bounds on when that ends.
type lease struct {
	key              string
	earliest, latest time.Time
}

// lessee puts keys with a time to live, and reads them before and after they expire. That
// none comes back is for [Check] to see.
type lessee struct {
	clock  MasterClock
	tried  int
	leases []lease // that were acknowledged
}

func (l *lessee) turn(ctx context.Context, c Client, random *rand.Rand) {
	if len(l.leases) == 0 || random.IntN(leaseReads) == 0 {
		l.take(ctx, c, time.Duration(1+random.Int64N(longestTTL.Milliseconds()))*time.Millisecond)
		return
	}
	watched := l.leases[max(0, len(l.leases)-leaseWatch):]
	target := watched[random.IntN(len(watched))]
	before, _ := l.clock()
	r := c.Get(ctx, target.key)
	_, after := l.clock()
	if err := target.judge(r.Outcome, before, after); err != nil {
		c.history.object(r, err)
	}
}

func (l *lessee) take(ctx context.Context, c Client, ttl time.Duration) {
	l.tried++
	key := fmt.Sprintf("lease/%03d", l.tried)
	before, _ := l.clock()
	if c.Lease(ctx, key, ttl).Err == nil {
		_, after := l.clock()
		l.leases = append(l.leases, lease{key, before.Add(ttl), after.Add(ttl + time.Millisecond)}) // it is rounded up
	}
}

// judge is for a read during which the master's clock was between before and after.
func (l lease) judge(outcome Outcome, before, after time.Time) error {
	switch {
	case outcome == NotFound && after.Before(l.earliest):
		return fmt.Errorf("a key is absent %v before it expires", l.earliest.Sub(after))
	case outcome == Done && before.After(l.latest):
		return fmt.Errorf("a key is served %v after it has expired", before.Sub(l.latest))
	}
	return nil
}
