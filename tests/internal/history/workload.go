package history

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"
)

// hotSpell is how many calls and returns pass before other keys become the hot ones.
// The checker's cost grows with the square of one key's requests.
const hotSpell = 2000

// Workload is a random mix of requests. Half of them go to a few hot keys, where
// they race. The rest go to keys that are written so seldom that a lost write is
// still missing when it is read.
type Workload struct {
	Keys     int
	HotKeys  int
	MaxValue int           // most values are far smaller
	Pause    time.Duration // the mean time that a client spends on each request, at the least
}

// Key returns the name of a workload's key number i.
func Key(i int) string { return fmt.Sprintf("key%03d", i) }

// Run makes requests, one at a time, until ctx ends. It lets the last one finish.
func (w Workload) Run(ctx context.Context, c Client, random *rand.Rand) {
	for ctx.Err() == nil {
		// Requests come in bursts on one key, since a stale read most often follows a write.
		key, burst := w.pick(c.history, random), 1+random.IntN(4)
		for range burst {
			w.request(context.WithoutCancel(ctx), c, key, random)
		}
		rest(ctx, random, time.Duration(burst)*w.Pause)
	}
}

func (w Workload) pick(h *History, random *rand.Rand) int {
	if random.IntN(2) == 0 {
		return random.IntN(w.Keys)
	}
	spell := int(h.events.Load() / hotSpell)
	return (spell*w.HotKeys + random.IntN(w.HotKeys)) % w.Keys
}

func (w Workload) request(ctx context.Context, c Client, key int, random *rand.Rand) {
	// A delete of unknown outcome can explain one absence, so every third key has none.
	deletable := key%3 != 0
	switch dice := random.IntN(100); {
	case dice < 45:
		c.Get(ctx, Key(key))
	case dice < 60 && deletable:
		c.Del(ctx, Key(key))
	case dice < 98:
		c.Put(ctx, Key(key), random.IntN(min(w.MaxValue, 100)+1))
	default:
		c.Put(ctx, Key(key), random.IntN(w.MaxValue+1))
	}
}
