package slave

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/internal/simproc"
)

// stopWithFreeSpace leaves a record in the file, one in the log and an operation in doubt.
func (f *fixture) stopWithFreeSpace(w *wire) {
	w.put(1, low, "checkpointed")
	w.put(2, high, strings.Repeat("x", 200<<10))
	elapse(time.Millisecond)
	w.put(4, high, "logged")
	w.send(prepare(5, low+"2", "in doubt")).gets("ready 5")
	f.stop()
}

func (f *fixture) compact() (before, after int64, err error) {
	return directory{f.disk.Mount(simproc.New(simproc.Skew{})), f.config.Dir}.compact(f.t.Context())
}

func TestPowerCutAtAnyStepOfACompactionLosesNothing(t *testing.T) {
	for step, done := 1, false; !done; step++ {
		linked(t, func(t *testing.T, f *fixture, w *wire) {
			f.stopWithFreeSpace(w)
			calls := 0
			remove := f.disk.Intercept(func(simdisk.Call) error {
				if calls++; calls == step {
					f.disk.PowerCut()
				}
				return nil
			})
			before, after, err := f.compact()
			remove()
			if done = calls < step; done {
				require.NoError(t, err)
				require.Less(t, after, before/2)
			}
			require.NoError(t, f.boot(), "step %d", step)
			require.Equal(t, []uint64{5}, f.link().doubts())
			require.Equal(t, "checkpointed", f.read(low, link.ModeSalvage))
			require.Equal(t, "logged", f.read(high, link.ModeSalvage))

			f.stop()
			_, _, err = f.compact()
			require.NoError(t, err)
			require.NotContains(t, f.disk.Files(), f.dir.join(storeName+compactSuffix))
		})
	}
}

func TestCompactionLeavesADamagedStoreAsItIs(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		f.stopWithFreeSpace(w)
		content, err := f.disk.Content(f.dir.join(storeName))
		require.NoError(t, err)
		content = bytes.ReplaceAll(content, []byte("checkpointed"), []byte("checkpointeD"))
		require.NoError(t, f.disk.SetContent(f.dir.join(storeName), content))
		files := f.disk.Files()

		_, _, err = f.compact()
		require.ErrorIs(t, err, kv.ErrCorrupt)
		require.Equal(t, files, f.disk.Files())
		left, err := f.disk.Content(f.dir.join(storeName))
		require.NoError(t, err)
		require.True(t, bytes.Equal(content, left))
	})
}
