package sim

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/tandemkv/tandem/client"
)

func TestManyTinySwapsThroughASlaveAllSucceed(t *testing.T) {
	simulate(t, staged(2, roomy), func(w *world) {
		stores := make([]*client.KVClient, 64) // so that the limits of one connection hold nothing back
		for i := range stores {
			stores[i] = w.connect([]string{w.slaves()[0].machine.Addr(slavePort)})
		}
		var group errgroup.Group
		for i := range 500 {
			group.Go(func() error {
				store, key := stores[i%len(stores)], fmt.Sprint("swapped/", i)
				for _, step := range [][2]string{{"", "a"}, {"a", "b"}} {
					if old, err := store.Swap(w.ctx, key, []byte(step[1])); err != nil {
						return err
					} else if string(old.Value) != step[0] {
						return fmt.Errorf("%s was %q, and not %q", key, old.Value, step[0])
					}
				}
				return store.Del(w.ctx, key) // the audit expects only recorded keys
			})
		}
		require.NoError(w.t, group.Wait())
	})
}
