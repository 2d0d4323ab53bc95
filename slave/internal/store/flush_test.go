package store

import (
	"math/rand/v2"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
	"go.etcd.io/bbolt"
)

// Each transaction here frees so many pages that their list needs several in a row. Large
// values need runs of pages too, and must find them in a free list that small ones cut up.
func TestOverwritesDoNotGrowTheFile(t *testing.T) {
	const keys, rounds = 8_000, 40
	page := os.Getpagesize()
	for name, sizes := range map[string][]int{"small values": {page / 8}, "values of many sizes": {page / 32, page / 8, page / 8, page / 2, 2 * page}} {
		t.Run(name, func(t *testing.T) {
			f, random, all := filled(t, 0), rand.New(rand.NewPCG(1, 2)), numbered(keys, 1)
			for i := range all {
				all[i].Value = make([]byte, sizes[random.IntN(len(sizes))])
			}
			f.Apply(all)
			f.flush(1, oneTx)
			overwrite := func() (size int64) {
				for range rounds {
					random.Shuffle(keys, func(i, j int) { all[i], all[j] = all[j], all[i] })
					f.Apply(all[:maxTxKeys])
					f.flush(1, maxTxKeys*page)
				}
				require.NoError(t, f.view(func(tx *bbolt.Tx) error { size = tx.Size(); return nil }))
				return size
			}
			warm := overwrite()
			require.LessOrEqual(t, overwrite(), warm+warm/100)
		})
	}
}
