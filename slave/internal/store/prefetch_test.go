package store

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"go.etcd.io/bbolt"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
)

// deepTree returns a real file whose records are three levels deep, and the root of them all.
func deepTree(t *testing.T) (content []byte, pageSize int, all subtree) {
	disk, file := host.Host{}.OrReal().Disk, filepath.Join(t.TempDir(), "data.db")
	require.NoError(t, Create(disk, file))
	s, _, err := Open(disk, file, false)
	require.NoError(t, err)
	defer s.Close()
	for i := range 3_000 {
		key := append(bytes.Repeat([]byte("k"), os.Getpagesize()/32), byte(i>>8), byte(i), '.')
		all.writes = append(all.writes, kv.Write{Key: kv.UserKey(key), Record: kv.Record{Value: []byte("value"), Version: 1}})
	}
	for range 2 { // the second time moves every page, and leaves stale ones behind
		s.Apply(all.writes)
		require.NoError(t, s.Flush(t.Context(), s.Snapshot(), checkpointAt(1), oneTx, func() {}))
	}
	require.NoError(t, s.view(func(tx *bbolt.Tx) error {
		records := tx.Bucket(recordsBucket)
		require.Equal(t, 3, records.Stats().Depth)
		all.page, pageSize = int64(records.Root()), tx.DB().Info().PageSize
		return nil
	}))
	content, err = os.ReadFile(file)
	require.NoError(t, err)
	return content, pageSize, all
}

func announced(content []byte, pageSize int, root subtree) (offsets []int64) {
	descend(bytes.NewReader(content), pageSize, root, func(offset int64) { offsets = append(offsets, offset) })
	return offsets
}

// This also fails if bbolt changes the layout of its pages.
func TestPrefetchAnnouncesJustThePagesOnTheWayToEachWrite(t *testing.T) {
	content, pageSize, all := deepTree(t)
	var wanted []int64
	for i, w := range all.writes {
		way := announced(content, pageSize, subtree{all.page, all.writes[i : i+1]})
		require.Len(t, way, 3)
		require.True(t, bytes.Contains(content[way[2]:][:pageSize], encode([]byte(w.Key), w.Record)), "write %d", i)
		wanted = append(wanted, way...)
	}
	slices.Sort(wanted)
	require.Equal(t, slices.Compact(wanted), slices.Sorted(slices.Values(announced(content, pageSize, all))))
}

func TestPrefetchEndsWhateverABranchHolds(t *testing.T) {
	content, pageSize, all := deepTree(t)
	random := rand.New(rand.NewPCG(1, 2))
	root := content[all.page*int64(pageSize):][:pageSize]
	sound := bytes.Clone(root)
	for range 2_000 {
		copy(root, sound)
		for range 4 {
			root[random.IntN(pageHeaderSize+6*elementSize)] = [...]byte{0, 0xff, byte(all.page), byte(random.Uint32())}[random.IntN(4)]
		}
		require.LessOrEqual(t, len(announced(content, pageSize, all)), maxDepth*len(all.writes))
	}
}
