package statefile

import (
	"io/fs"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/internal/simproc"
)

const path = "/state"

// on returns the file as a new process sees it.
func on(disk *simdisk.Disk) File[string] {
	return File[string]{Disk: disk.Mount(simproc.New(simproc.Skew{})), Path: path, Kind: "master", Format: 1}
}

func saved(t *testing.T, seed uint64, value string) *simdisk.Disk {
	disk := simdisk.New(seed, "")
	require.NoError(t, on(disk).Save(value))
	return disk
}

func TestMissingFileIsNotDamage(t *testing.T) {
	_, err := on(simdisk.New(0, "")).Load()
	require.ErrorIs(t, err, fs.ErrNotExist)
	require.NotErrorIs(t, err, kv.ErrCorrupt)
}

func TestSavedValueSurvivesAPowerCut(t *testing.T) {
	disk := saved(t, 0, "old")
	require.NoError(t, on(disk).Save("new"))
	disk.Blackout()
	value, err := on(disk).Load()
	require.NoError(t, err)
	require.Equal(t, "new", value)
}

func TestPowerCutDuringASaveLeavesTheOldValueOrTheNew(t *testing.T) {
	for _, step := range []simdisk.Op{simdisk.Create, simdisk.Write, simdisk.Sync, simdisk.Rename, simdisk.SyncDir} {
		for seed := range uint64(20) {
			disk := saved(t, seed, "old")
			remove := disk.Intercept(func(c simdisk.Call) error {
				if c.Op == step {
					disk.PowerCut()
				}
				return nil
			})
			require.Error(t, on(disk).Save("new"))
			remove()
			value, err := on(disk).Load()
			require.NoError(t, err, "cut at %s", step)
			require.Contains(t, []string{"old", "new"}, value)
		}
	}
}

func TestEveryFlippedByteAndEveryCutIsReportedAsDamage(t *testing.T) {
	disk := saved(t, 0, "value")
	whole, err := disk.Content(path)
	require.NoError(t, err)
	for i := range whole {
		flipped := append([]byte{}, whole...)
		flipped[i] ^= 0xff
		for _, content := range [][]byte{flipped, whole[:i]} {
			require.NoError(t, disk.SetContent(path, content))
			_, err := on(disk).Load()
			require.ErrorIs(t, err, kv.ErrCorrupt, "%q", content)
			require.ErrorContains(t, err, path)
		}
	}
}

func TestNewerFormatIsRefusedByNameAndIsNotDamage(t *testing.T) {
	disk := simdisk.New(0, "")
	newer := on(disk)
	newer.Format = 2
	require.NoError(t, newer.Save("value"))
	_, err := on(disk).Load()
	require.ErrorContains(t, err, "/state has format 2")
	require.NotErrorIs(t, err, kv.ErrCorrupt)
}

func TestFileOfAnotherKindIsRefused(t *testing.T) {
	other := on(saved(t, 0, "value"))
	other.Kind = "slave"
	_, err := other.Load()
	require.ErrorContains(t, err, "does not begin as a slave's file does")
}
