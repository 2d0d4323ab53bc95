package tpclog

import (
	"sync"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/simdisk"
)

func TestALogOnARealDiskKeepsWhatWasSyncedWhenItClosed(t *testing.T) {
	cfg := Config{Disk: host.Host{}.OrReal().Disk, Dir: t.TempDir(), SegmentSize: smallSegment}
	require.NoError(t, Create(cfg))
	f := &fixture{t: t}
	open := func() {
		var err error
		f.TPCLog, f.state, err = Rebuild(cfg, Checkpoint{}, func(w []kv.Write) { f.stored = append(f.stored, w...) })
		require.NoError(t, err)
	}
	open()
	f.addNumbered(1, 20)
	f.Append(numbered(21))
	require.NoError(t, f.Close())
	_, err := f.Sync()
	require.Error(t, err)

	open()
	f.requireNumbered(1, 20)
	require.NoError(t, f.Close())
}

func TestOneSyncCoversAllThatArrivedDuringTheLast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const writers = 20
		f := newFixture(t, 1, largeSegment)
		syncs := 0
		f.disk.Intercept(func(c simdisk.Call) error {
			if c.Op == simdisk.Sync {
				syncs++
			}
			return nil
		})
		release := f.disk.Hang()
		var waiting sync.WaitGroup
		answers := make(chan uint64, writers)
		for n := 1; n <= writers; n++ {
			f.Append(numbered(n))
			waiting.Go(func() {
				position, err := f.Sync()
				assert.NoError(t, err)
				assert.GreaterOrEqual(t, position, uint64(n))
				answers <- position
			})
			synctest.Wait()
		}
		require.Empty(t, answers)
		release()
		waiting.Wait()
		require.Equal(t, 2, syncs)

		f.add()
		require.Equal(t, 2, syncs, "nothing was new")
		f.disk.Blackout()
		f.restart(Checkpoint{})
		f.requireNumbered(1, writers)
	})
}

func TestAFailedSyncIsNeverRetriedAsThoughItHadWorked(t *testing.T) {
	for _, op := range []simdisk.Op{simdisk.Write, simdisk.Sync} {
		f := newFixture(t, 1, largeSegment)
		f.addNumbered(1, 1)
		repair := f.disk.Fail(op)
		for n := 2; n <= 3; n++ {
			f.Append(numbered(n))
			position, err := f.Sync()
			require.ErrorIs(t, err, syscall.EIO)
			require.EqualValues(t, 1, position)
			repair()
		}
	}
}

func TestARebuildMakesDurableWhatAFailedSyncLeftInTheCache(t *testing.T) {
	for seed := range uint64(20) {
		f := newFixture(t, seed, largeSegment)
		f.addNumbered(1, 1)
		repair := f.disk.Fail(simdisk.Sync)
		f.Append(numbered(2))
		_, err := f.Sync()
		require.Error(t, err)
		require.Error(t, f.rebuild(Checkpoint{}))
		repair()

		f.restart(Checkpoint{})
		f.requireNumbered(1, 2)
		f.disk.Blackout()
		f.restart(Checkpoint{})
		f.requireNumbered(1, 2)
	}
}

func TestALogWhoseDiskFilledGoesOnOnceThereIsRoom(t *testing.T) {
	for room := range 2 * smallSegment {
		f := newFixture(t, 1, smallSegment)
		free := f.disk.Fill(room)
		var synced uint64
		var err error
		for n := 1; err == nil; n++ {
			f.Append(numbered(n))
			synced, err = f.Sync()
		}
		require.ErrorIs(t, err, syscall.ENOSPC)
		free()

		f.restart(Checkpoint{})
		require.GreaterOrEqual(t, len(f.stored), int(synced))
		f.addNumbered(len(f.stored)+1, 20)
		f.restart(Checkpoint{})
		f.requireNumbered(1, 20)
	}
}

func TestCutRemovesOnlyWhatACheckpointStandsFor(t *testing.T) {
	const last = 30
	for position := 0; position <= last; position++ {
		f := newFixture(t, 1, smallSegment)
		f.addNumbered(1, last)
		require.Greater(t, len(f.disk.Files()), 5)
		require.NoError(t, f.Cut(uint64(position)))

		segments, err := listSegments(f.cfg.Disk, logDir)
		require.NoError(t, err)
		if len(segments) > 1 {
			require.Greater(t, segments[1].first, uint64(position+1), "an obsolete segment is left")
		}
		f.disk.PowerCut()
		f.restart(Checkpoint{Position: uint64(position)})
		f.requireNumbered(position+1, last)
	}
}

func TestEndCountsTheBytesAfterTheCheckpoint(t *testing.T) {
	f := newFixture(t, 1, largeSegment)
	f.addNumbered(1, 10)
	f.restart(Checkpoint{Position: 10})
	_, size := f.End()
	require.Zero(t, size)
	f.addNumbered(11, 11)
	_, size = f.End()
	require.Len(t, numbered(11).appendTo(nil), size)
}
