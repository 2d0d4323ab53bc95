package history

import (
	"context"
	"math/rand/v2"
	"sync"

	"github.com/tandemkv/tandem/client"
)

// Load is the workload and the medley together, as a real cluster gets them.
type Load struct {
	Workload Workload
	Callers  int // of the workload, which are spread over the stores
	Medley   Medley
}

// During records the load in h for as long as disturb runs. The medley uses the first store.
func (l Load) During(ctx context.Context, h *History, stores []*client.KVClient, random *rand.Rand, disturb func() error) error {
	if err := l.Medley.Prepare(ctx, h.Client(stores[0])); err != nil {
		return err
	}
	var callers sync.WaitGroup
	defer callers.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	for i := range l.Callers {
		own := rand.New(rand.NewPCG(random.Uint64(), 0))
		callers.Go(func() { l.Workload.Run(ctx, h.Client(stores[i%len(stores)]), own) })
	}
	seed := random.Uint64()
	callers.Go(func() { l.Medley.Run(ctx, h, stores[0], seed) })
	return disturb()
}
