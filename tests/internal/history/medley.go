package history

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandemkv/tandem/client"
)

// A write of unknown outcome can double the orders that the checker must search, so the
// mixed requests move to a new group of keys after a few, or after a spell without.
const (
	groupKeys   = 4
	groupBursts = 200
	groupDoubts = 4
)

// Medley is transactions, conditional writes, ordered queries and keys that expire, from
// several callers at once. Its keys are apart from those of a [Workload].
type Medley struct {
	Pause time.Duration // the mean time between two turns of a caller
	Clock MasterClock
}

// Prepare writes the keys that are to exist throughout.
func (Medley) Prepare(ctx context.Context, c Client) error {
	for _, key := range fixed {
		if r := c.Put(ctx, key, 0); r.Err != nil {
			return fmt.Errorf("a new cluster cannot write %s: %w", key, r.Err)
		}
	}
	return nil
}

// Run makes requests until ctx ends, and lets the last ones finish.
func (m Medley) Run(ctx context.Context, h *History, store *client.KVClient, seed uint64) {
	var callers sync.WaitGroup
	var started uint64
	start := func(count int, pause time.Duration, turn func(context.Context, Client, *rand.Rand)) {
		for range count {
			started++
			c, random := h.Client(store), rand.New(rand.NewPCG(seed, started))
			callers.Go(func() {
				for ctx.Err() == nil {
					turn(context.WithoutCancel(ctx), c, random)
					rest(ctx, random, pause)
				}
			})
		}
	}
	start(3, m.Pause, new(mixer).turn)
	start(2, m.Pause, func(ctx context.Context, c Client, random *rand.Rand) { c.transfer(ctx, random) })
	start(1, m.Pause, (&lessee{clock: m.Clock}).turn)
	start(1, 2*m.Pause, func(ctx context.Context, c Client, random *rand.Rand) { c.survey(ctx, random) })

	// Callers that rest at random seldom overlap, so these race in pairs.
	second := h.Client(store)
	start(1, 2*m.Pause, func(ctx context.Context, first Client, random *rand.Rand) {
		var race sync.WaitGroup
		counting := random.IntN(3) == 0
		for _, c := range []Client{first, second} {
			if own := rand.New(rand.NewPCG(random.Uint64(), 0)); counting {
				race.Go(func() { c.increment(ctx) })
			} else {
				race.Go(func() { c.contend(ctx, own) })
			}
		}
		race.Wait()
	})
	callers.Wait()
}

func rest(ctx context.Context, random *rand.Rand, mean time.Duration) {
	select {
	case <-time.After(time.Duration(random.ExpFloat64() * float64(mean))):
	case <-ctx.Done():
	}
}

// some returns count of keys, in any order.
func some(random *rand.Rand, keys []string, count int) (chosen []string) {
	for _, i := range random.Perm(len(keys))[:count] {
		chosen = append(chosen, keys[i])
	}
	return chosen
}

// mixer aims every kind of request at one small group of keys. Its callers share it.
type mixer struct {
	wear atomic.Int64 // one for each burst, and more for each unknown outcome
}

func (m *mixer) turn(ctx context.Context, c Client, random *rand.Rand) {
	keys := names(fmt.Sprintf("group%03d/", m.wear.Add(1)/groupBursts), groupKeys)
	for range 1 + random.IntN(3) {
		if c.mixed(ctx, keys, random).Outcome == Unknown {
			m.wear.Add(groupBursts / groupDoubts)
			return
		}
	}
}

func (c Client) mixed(ctx context.Context, keys []string, random *rand.Rand) Request {
	switch key, dice := keys[random.IntN(len(keys))], random.IntN(100); {
	case dice < 30:
		return c.Get(ctx, key)
	case dice < 36:
		return c.Put(ctx, key, 0)
	case dice < 42:
		return c.Del(ctx, key)
	case dice < 46:
		return c.swap(ctx, key)
	case dice < 58:
		return c.replace(ctx, key, random.IntN(2) == 0, random.IntN(3) == 0)
	case dice < 72:
		return c.Transact(ctx, some(random, keys, 2+random.IntN(len(keys)-1)), nil)
	}
	writes := Values{}
	for _, key := range some(random, keys, 1+random.IntN(len(keys))) {
		if writes[key] = ""; random.IntN(4) > 0 {
			writes[key] = c.Fresh()
		}
	}
	return c.Transact(ctx, some(random, keys, random.IntN(len(keys))), func(Values) Values { return writes })
}
