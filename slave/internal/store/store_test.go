package store

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"go.etcd.io/bbolt"
	"pgregory.net/rapid"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/internal/simproc"
	"github.com/tandemkv/tandem/tpclog"
)

const (
	path  = "/data.db"
	oneTx = 1 << 20
)

// fixture is a store on a simulated disk, and the checkpoint that it was opened with.
type fixture struct {
	*Store
	t          require.TestingT
	disk       *simdisk.Disk
	checkpoint tpclog.Checkpoint
}

func create(t require.TestingT, scratch string) *fixture {
	f := &fixture{t: t, disk: simdisk.New(0, scratch)}
	disk := f.disk.Mount(simproc.New(simproc.Skew{}))
	require.NoError(t, Create(disk, path))
	require.NoError(t, disk.SyncDir("/"))
	require.NoError(t, f.reopen())
	return f
}

// filled returns a store whose file has the numbered writes up to n.
func filled(t *testing.T, n int) *fixture {
	f := create(t, t.TempDir())
	t.Cleanup(f.close)
	f.Apply(numbered(n, 1))
	f.flush(1, oneTx)
	return f
}

func (f *fixture) close() {
	if f.Store != nil {
		require.NoError(f.t, f.Close())
	}
}

func (f *fixture) reopen() (err error) {
	f.close()
	f.Store, f.checkpoint, err = Open(f.disk.Mount(simproc.New(simproc.Skew{})), path, false)
	return err
}

func checkpointAt(position uint64) tpclog.Checkpoint {
	return tpclog.Checkpoint{Position: position, State: fmt.Append(nil, "state ", position)}
}

func (f *fixture) flush(position uint64, txBytes int) {
	require.NoError(f.t, f.Flush(context.Background(), f.Snapshot(), checkpointAt(position), txBytes, func() {}))
}

// tamper changes the file while the store is closed.
func (f *fixture) tamper(change func(content []byte)) error {
	f.close()
	content, err := f.disk.Content(path)
	require.NoError(f.t, err)
	change(content)
	require.NoError(f.t, f.disk.SetContent(path, content))
	return f.reopen()
}

// flip inverts the bit that tells a letter's case, at an offset from each place where text is stored.
func (f *fixture) flip(text string, offset int) error {
	return f.tamper(func(content []byte) {
		damaged := bytes.Clone(content)
		for i := range content {
			if bytes.HasPrefix(content[i:], []byte(text)) {
				damaged[i+offset] ^= 0x20
			}
		}
		require.False(f.t, bytes.Equal(content, damaged))
		copy(content, damaged)
	})
}

func (f *fixture) scan(after kv.Key) []kv.Write { return f.within(kv.Span{}.After(after)) }

func (f *fixture) within(span kv.Span) (writes []kv.Write) {
	require.NoError(f.t, f.Scan(span, func(item Item) bool {
		record, err := item.Record()
		require.NoError(f.t, err)
		record.Value = bytes.Clone(record.Value)
		writes = append(writes, kv.Write{Key: item.Key, Record: record})
		return true
	}))
	return writes
}

func numbered(n int, version kv.Stamp) []kv.Write {
	writes := make([]kv.Write, n)
	for i := range writes {
		writes[i] = kv.Write{Key: kv.Key(fmt.Sprintf("uKey%03d", i)), Record: kv.Record{Value: fmt.Appendf(nil, "value%03d", i), Version: version}}
	}
	return writes
}

func TestStoreIsAnOrderedMapAcrossFlushesAndRestarts(t *testing.T) {
	scratch := t.TempDir()
	keys := []kv.Key{"s", "ua", "ua\x00", "uab", "ub", "uc", "u\xff", "z"}
	writes := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) kv.Write {
		w := kv.Write{Key: rapid.SampledFrom(keys).Draw(t, "key"), Record: kv.Record{Version: 1}}
		if size := rapid.SampledFrom([]int{-1, -1, 0, 5, 2_000}).Draw(t, "size"); size >= 0 {
			w.Record = kv.Record{Value: bytes.Repeat([]byte("v"), size), Version: kv.Stamp(rapid.Uint64().Draw(t, "version")), Expires: int64(size)}
		}
		return w
	}), 0, 4)

	rapid.Check(t, func(t *rapid.T) {
		f := create(t, scratch)
		defer f.close()
		visible, durable := map[kv.Key]kv.Record{}, map[kv.Key]kv.Record{}
		apply := func(t *rapid.T) {
			batch := writes.Draw(t, "writes")
			f.Apply(batch)
			for _, w := range batch {
				if visible[w.Key] = w.Record; !w.Exists() {
					delete(visible, w.Key)
				}
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"apply": apply,
			"flush, with writes meanwhile": func(t *rapid.T) {
				durable = maps.Clone(visible)
				snapshot, txBytes := f.Snapshot(), rapid.SampledFrom([]int{1, oneTx}).Draw(t, "txBytes")
				apply(t)
				require.NoError(t, f.Flush(t.Context(), snapshot, checkpointAt(1), txBytes, func() { apply(t) }))
			},
			"restart": func(t *rapid.T) {
				require.NoError(t, f.reopen())
				visible = maps.Clone(durable)
			},
			"": func(t *rapid.T) {
				bound := rapid.SampledFrom(append([]kv.Key{"", "uaa", "zz"}, keys...))
				span := kv.Span{From: bound.Draw(t, "from"), To: bound.Draw(t, "to"), Reverse: rapid.Bool().Draw(t, "reverse")}
				now := rapid.SampledFrom([]int64{4, 5, 2_000}).Draw(t, "now")
				var expired, listed []kv.Key
				var scanned []kv.Write
				var want Totals
				for _, key := range keys {
					record, err := f.Get(key)
					require.NoError(t, err)
					require.Equal(t, visible[key], record, "%q", key)
					if record.Expired(now) {
						expired = append(expired, key)
					}
					if record.Exists() && key >= span.From && (span.To == "" || key < span.To) {
						scanned = append(scanned, kv.Write{Key: key, Record: record})
					}
					if record.Exists() && key.IsUser() {
						want.Keys, want.Bytes = want.Keys+1, want.Bytes+int64(len(key.Name())+len(record.Value))
					}
				}
				if span.Reverse {
					slices.Reverse(scanned)
				}
				require.Equal(t, scanned, f.within(span))
				require.NoError(t, f.Expiring(now, func(key kv.Key) bool { listed = append(listed, key); return true }))
				require.ElementsMatch(t, expired, listed)
				totals, err := f.Totals()
				require.NoError(t, err)
				totals.File = 0
				require.Equal(t, want, totals)
			},
		})
	})
}

func TestFlushFreesTheTableButForWhatWasWrittenAgain(t *testing.T) {
	f := filled(t, 10)
	require.Zero(t, f.Tally().Bytes)
	f.Apply(numbered(10, 2))
	snapshot, again := f.Snapshot(), numbered(1, 3)
	f.Apply(again)
	require.NoError(t, f.Flush(t.Context(), snapshot, checkpointAt(2), oneTx, func() {}))
	require.Equal(t, again[0].Size(), f.Tally().Bytes)
}

func TestOnlyACheckpointsLastTransactionAdvancesTheReplay(t *testing.T) {
	writes := slices.Concat(numbered(6, 2), []kv.Write{{Key: "uKey000"}})
	for transactions := 1; transactions < 6; transactions++ {
		f := filled(t, 3)
		f.Apply(writes)
		done := 0
		require.Error(t, f.Flush(t.Context(), f.Snapshot(), checkpointAt(2), 1, func() {
			if done++; done == transactions {
				f.disk.PowerCut()
			}
		}))
		require.NoError(t, f.reopen())
		require.Equal(t, checkpointAt(1), f.checkpoint)

		f.Apply(writes) // as the log's replay does
		f.flush(2, 1)
		require.NoError(t, f.reopen())
		require.Equal(t, checkpointAt(2), f.checkpoint)
		require.Equal(t, writes[1:6], f.scan(""))
		totals, err := f.Totals()
		require.NoError(t, err)
		require.EqualValues(t, 5, totals.Keys)
	}
}

func TestChecksumIsTheSameInTheTableAndInTheFile(t *testing.T) {
	f := filled(t, 1)
	sum := func() (sum uint32) {
		require.NoError(t, f.Scan(kv.Span{}, func(item Item) bool { sum = item.Checksum(); return false }))
		return sum
	}
	stored := sum()
	f.Apply(numbered(1, 1))
	require.Equal(t, stored, sum())
	f.Apply(numbered(1, 2))
	require.NotEqual(t, stored, sum())
}

func TestDamagedValueSpoilsOnlyItsRecordUntilItIsWrittenAgain(t *testing.T) {
	for name, offset := range map[string]int{"value": 0, "expiry": -1, "version": -9, "checksum": -17} {
		f := filled(t, 3)
		require.NoError(t, f.flip("value001", offset))
		_, err := f.Get("uKey001")
		require.ErrorIs(t, err, ErrDamagedRecord, name)
		require.NotErrorIs(t, err, kv.ErrCorrupt)
		require.Equal(t, numbered(3, 1)[2:], f.scan("uKey001"))

		f.Apply(numbered(3, 1)[1:2])
		f.flush(2, oneTx)
		require.Equal(t, numbered(3, 1), f.scan(""))
	}
}

func TestDamagedKeyIsCorruptionAndMakesNoRecordSeemAbsent(t *testing.T) {
	writes := numbered(200, 1) // several pages
	for _, damaged := range []int{0, 1, 57, 100, 199} {
		for _, offset := range []int{0, 1, 6} { // the key moves down, up, and down a little
			f := filled(t, len(writes))
			require.NoError(t, f.flip(string(writes[damaged].Key), offset))
			for i, w := range writes {
				if record, err := f.Get(w.Key); err != nil || i == damaged {
					require.ErrorIs(t, err, kv.ErrCorrupt)
				} else {
					require.Equal(t, w.Record, record)
				}
			}
			require.ErrorIs(t, f.Scan(kv.Span{}, func(Item) bool { return true }), kv.ErrCorrupt)
		}
	}
}

func TestDamagedFileIsCorruptionAndNoPanic(t *testing.T) {
	require.ErrorIs(t, filled(t, 1).flip("state 1", 0), kv.ErrCorrupt)
	require.ErrorIs(t, filled(t, 1).tamper(func(content []byte) { clear(content) }), kv.ErrCorrupt)

	f := filled(t, 200)
	size := f.pageSize()
	require.NoError(t, f.tamper(func(content []byte) {
		page := bytes.Index(content, []byte("value100")) / size * size
		clear(content[page : page+size])
	}))
	_, err := f.Get("uKey100")
	require.ErrorIs(t, err, kv.ErrCorrupt)
}

func (f *fixture) pageSize() (size int) {
	require.NoError(f.t, f.view(func(tx *bbolt.Tx) error { size = tx.DB().Info().PageSize; return nil }))
	return size
}

func TestMissingFileIsCorruptionAndIsNotMadeAnew(t *testing.T) {
	f := filled(t, 1)
	f.disk.Wipe()
	require.ErrorIs(t, f.reopen(), kv.ErrCorrupt)
	require.Empty(t, f.disk.Files())
}

func TestNewerFormatIsRefusedByNameAndIsNotDamage(t *testing.T) {
	f := filled(t, 1)
	require.NoError(t, f.db.Update(func(tx *bbolt.Tx) error { return putMeta(tx, formatKey, order.AppendUint32(nil, format+1)) }))
	err := f.reopen()
	require.ErrorContains(t, err, fmt.Sprint(path, " has format ", format+1))
	require.NotErrorIs(t, err, kv.ErrCorrupt)
}
