package simdisk_test

import (
	"io/fs"
	"os"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"go.etcd.io/bbolt"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/internal/simproc"
)

func boot(d *simdisk.Disk) host.Disk { return d.Mount(simproc.New(simproc.Skew{})) }

// durableFile returns the open file /f, which durably holds "old".
func durableFile(t *testing.T, disk host.Disk) host.File {
	require.NoError(t, host.ReplaceFile(disk, "/f", []byte("old")))
	f, err := disk.Open("/f", os.O_RDWR)
	require.NoError(t, err)
	return f
}

func write(t *testing.T, f host.File, offset int64, text string) {
	_, err := f.WriteAt([]byte(text), offset)
	require.NoError(t, err)
}

func content(t *testing.T, d *simdisk.Disk) string {
	data, err := host.ReadFile(boot(d), "/f")
	require.NoError(t, err)
	return string(data)
}

func TestAPowerCutKeepsWhatWasSyncedAndAnyPartOfTheRest(t *testing.T) {
	tails := map[string]bool{}
	for seed := range uint64(500) {
		d := simdisk.New(seed, "")
		write(t, durableFile(t, boot(d)), 3, "new")
		d.PowerCut()
		tail, kept := strings.CutPrefix(content(t, d), "old")
		require.True(t, kept)
		tails[tail] = true
	}
	for _, tail := range []string{"", "new", "ne", "\x00ew", "n\x00w"} {
		require.Contains(t, tails, tail)
	}
}

func TestANameIsDurableOnlyAfterItsDirectoryIsSynced(t *testing.T) {
	d := simdisk.New(1, "")
	disk := boot(d)
	durableFile(t, disk)
	require.NoError(t, disk.Rename("/f", "/g"))
	d.Blackout()
	require.Equal(t, []string{"/f"}, d.Files())
}

func TestAKilledProcessLosesNothingAndChangesNothing(t *testing.T) {
	d, p := simdisk.New(1, ""), simproc.New(simproc.Skew{})
	disk := d.Mount(p)
	_, err := disk.Lock("/")
	require.NoError(t, err)
	f := durableFile(t, disk)
	write(t, f, 3, "new")
	_, err = boot(d).Lock("/")
	require.ErrorIs(t, err, host.ErrLocked)

	p.Kill()
	require.ErrorIs(t, f.Truncate(0), simproc.ErrKilled)
	require.ErrorIs(t, disk.Remove("/f"), simproc.ErrKilled)
	require.Equal(t, "oldnew", content(t, d))
	_, err = boot(d).Lock("/")
	require.NoError(t, err)
}

func TestNoLaterSyncWritesWhatAFailedOneLost(t *testing.T) {
	survivors := map[string]bool{}
	for seed := range uint64(20) {
		d := simdisk.New(seed, "")
		f := durableFile(t, boot(d))
		write(t, f, 0, "new")
		repair := d.Fail(simdisk.Sync)
		require.ErrorIs(t, f.Sync(), syscall.EIO)
		repair()
		require.NoError(t, f.Sync())
		require.Equal(t, "new", content(t, d))
		d.Blackout()
		survivors[content(t, d)] = true
	}
	require.Contains(t, survivors, "old")
}

func TestAFullDiskTakesPartOfAWrite(t *testing.T) {
	d := simdisk.New(1, "")
	f := durableFile(t, boot(d))
	free := d.Fill(2)
	n, err := f.WriteAt([]byte("123456"), 1)
	require.ErrorIs(t, err, syscall.ENOSPC)
	require.Equal(t, 4, n)
	require.Equal(t, "o1234", content(t, d))
	free()
	write(t, f, 5, "56")
}

func TestASyncCoversOnlyTheWritesBeforeIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := simdisk.New(1, "")
		f := durableFile(t, boot(d))
		write(t, f, 3, "1")
		release := d.Hang()
		time.AfterFunc(time.Minute, func() {
			write(t, f, 4, "2")
			release()
		})
		require.NoError(t, f.Sync())
		d.Blackout()
		require.Equal(t, "old1", content(t, d))
	})
}

func TestADatabaseSurvivesAPowerCutAndCanBeRolledBack(t *testing.T) {
	d := simdisk.New(1, t.TempDir())
	addBucket := func(name string) error {
		disk := boot(d)
		db, err := disk.OpenDB("/db", nil)
		require.NoError(t, err)
		defer db.Close()
		require.NoError(t, disk.SyncDir("/"))
		return db.Update(func(tx *bbolt.Tx) error {
			_, err := tx.CreateBucket([]byte(name))
			return err
		})
	}
	require.NoError(t, addBucket("first"))
	snapshot, err := d.Snapshot()
	require.NoError(t, err)
	require.NoError(t, addBucket("second"))
	d.Blackout()
	require.ErrorContains(t, addBucket("second"), "exists")

	require.NoError(t, d.Restore(snapshot))
	require.ErrorContains(t, addBucket("first"), "exists")
	require.NoError(t, addBucket("second"))

	d.Wipe()
	_, err = boot(d).Open("/db", os.O_RDONLY)
	require.ErrorIs(t, err, fs.ErrNotExist)
}
