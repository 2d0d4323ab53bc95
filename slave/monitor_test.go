package slave

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/tpclog"
)

func TestASlaveWhoseSyncHangsIsNotHealthy(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, _ *wire) {
		require.NoError(t, f.readiness())
		release, p := f.disk.Hang(), f.participant.Load()
		p.decide(tpclog.Abort, []kv.Stamp{1})
		synced := make(chan error)
		go func() {
			_, err := p.sync()
			synced <- err
		}()
		synctest.Wait()
		require.NoError(t, f.health())
		time.Sleep(maxStall + time.Second)
		require.ErrorContains(t, f.health(), "no sync has ended")
		require.Error(t, f.readiness())
		release()
		require.NoError(t, <-synced)
		require.NoError(t, f.health())
	})
}

func TestASlaveWhoseDiskIsFullIsNotHealthy(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, _ *wire) {
		free, p := f.disk.Fill(0), f.participant.Load()
		p.install([]kv.Write{{Key: low, Record: kv.Record{Value: make([]byte, 4<<10), Version: 1}}})
		_, err := p.sync()
		require.Error(t, err)
		require.Error(t, f.health())
		free()
		time.Sleep(2 * mostReopenPause)
		require.NoError(t, f.health())
	})
}

func TestASlaveWhoseCheckpointHangsIsNotHealthy(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, _ *wire) {
		hung, p := make(chan struct{}), f.participant.Load()
		defer f.disk.Intercept(func(c simdisk.Call) error {
			if c.Op == simdisk.Commit {
				<-hung
			}
			return nil
		})()
		p.install([]kv.Write{{Key: low, Record: kv.Record{Value: make([]byte, stallFactor*p.tuning.CheckpointBytes), Version: 1}}})
		room := make(chan error)
		go func() { room <- p.awaitRoom(t.Context(), noProgress) }()
		time.Sleep(maxStall + time.Second)
		require.ErrorContains(t, f.health(), "waited for a checkpoint")
		close(hung)
		require.NoError(t, <-room)
		require.NoError(t, f.health())
	})
}
