package slave

import (
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/kvmessage"
)

func TestDamagedFilesStayUntouchedUntilTheSlaveIsReadmitted(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, w *wire) {
		w.put(1, low, "flipped")
		w.put(2, high, "v")
		f.stop()
		segments, err := f.dir.disk.List(f.dir.join(logName))
		require.NoError(t, err)
		path := f.dir.join(logName, segments[0])
		content, err := f.disk.Content(path)
		require.NoError(t, err)
		at := strings.Index(string(content), "flipped")
		content[at] ^= 0xff
		require.NoError(t, f.disk.SetContent(path, content))

		require.NoError(t, f.boot())
		require.Contains(t, f.who().Damage, path)
		require.Equal(t, "failed", f.read(high, ""))
		require.NotEmpty(t, f.refusal(f.hello()))
		require.NotEmpty(t, f.who().Damage)

		f.readmit()
		require.Contains(t, f.refusal(f.hello()), "reopening")
		require.Zero(t, f.link().report.Position)
		require.Equal(t, "absent", f.read(high, link.ModeSalvage))
		evidence, err := f.disk.Content(f.dir.join(damagedName, segments[0]))
		require.NoError(t, err)
		require.Equal(t, content, evidence)
	})
}

func TestMissingFileIsDamageAndNotAnEmptySlave(t *testing.T) {
	for _, name := range []string{stateName, storeName} {
		linked(t, func(t *testing.T, f *fixture, w *wire) {
			w.put(1, low, "v")
			f.stop()
			require.NoError(t, f.dir.disk.Remove(f.dir.join(name)))
			require.NoError(t, f.boot())
			require.Contains(t, f.who().Damage, name)
		})
	}
}

func TestPowerCutAtAnyStepOfTheFirstStartIsNotDamage(t *testing.T) {
	for step, started := 1, false; !started; step++ {
		synctest.Test(t, func(t *testing.T) {
			f, calls := newFixture(t), 0
			remove := f.disk.Intercept(func(simdisk.Call) error {
				if calls++; calls == step {
					f.disk.PowerCut()
				}
				return nil
			})
			started = f.boot() == nil
			remove()
			if !started {
				require.NoError(t, f.boot(), "step %d", step)
			}
			require.Empty(t, f.who().Damage, "step %d", step)
			f.link().put(1, low, "v")
		})
	}
}

func TestDirectoryIsRefusedUnderAnotherIDOrWithoutItsMaster(t *testing.T) {
	linked(t, func(t *testing.T, f *fixture, _ *wire) {
		require.ErrorContains(t, f.boot(), "in use by another process")
		f.stop()
		f.config.Name = "Ananas"
		require.ErrorContains(t, f.boot(), "belongs to slave 9223372036854775808")
		f.config.Name, f.config.Masters = "", nil
		require.ErrorContains(t, f.boot(), "belongs to a cluster")
	})
}

func TestBareParticipantKeepsItsVoteThroughAPowerCutAndJoinsNoCluster(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		masters := f.config.Masters
		f.config.Masters = nil
		require.NoError(t, f.boot())
		put := kvmessage.KVMessage{Type: kvmessage.PutReq, Key: []byte("k"), Value: []byte("v"), TPCOpId: "any text"}
		require.Equal(t, kvmessage.Ready, f.ask(put).Type)
		f.blackout()
		require.Equal(t, kvmessage.Ack, f.ask(kvmessage.KVMessage{Type: kvmessage.Commit, TPCOpId: put.TPCOpId}).Type)
		f.blackout()
		require.Equal(t, put.Value, f.ask(kvmessage.KVMessage{Type: kvmessage.GetReq, Key: put.Key}).Value)

		require.Contains(t, f.refusal(f.hello()), "without --master")
		f.stop()
		f.config.Masters = masters
		require.ErrorContains(t, f.boot(), "holds the data of a slave without a master")
	})
}
