package sim

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/internal/backupfile"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/pipeline"
	"github.com/tandemkv/tandem/internal/simproc"
	"github.com/tandemkv/tandem/kvmessage"
)

// madeUp returns a backup with a batch for each record, and those records.
func madeUp(t *testing.T, id string, count int) (*bytes.Reader, map[string]string) {
	var file bytes.Buffer
	records := map[string]string{}
	w, err := backupfile.NewWriter(&file, id, time.Now())
	require.NoError(t, err)
	for i := range count {
		key, value := fmt.Sprint("restored/", i), bytes.Repeat([]byte{'a' + byte(i)}, 513<<10)
		records[key] = string(value)
		require.NoError(t, w.Add(kvmessage.Entry{Key: []byte("u" + key), Value: value}))
	}
	require.NoError(t, w.End())
	return bytes.NewReader(file.Bytes()), records
}

func TestARestoreGoesOnAfterAPowerCutAndOnlyTheSameOne(t *testing.T) {
	simulate(t, staged(2, roomy), func(w *world) {
		ours, want := madeUp(w.t, "OURS", 5)
		another, _ := madeUp(w.t, "ANOTHER", 1)
		cut := w.trap(w.sending(link.Prepare, nil, w.slaves()[0]), 2, func(site) func() { return w.all((*node).blackout) })
		_, err := w.admin.Restore(w.ctx, ours)
		require.ErrorIs(w.t, err, client.ErrOutcomeUnknown)
		cut.wait()()
		w.awaitHealth()

		_, err = w.admin.Restore(w.ctx, another)
		require.ErrorContains(w.t, err, "unfinished restore of another backup, OURS")
		_, err = w.admin.Restore(w.ctx, ours)
		require.NoError(w.t, err)
		require.True(w.t, maps.Equal(want, w.backup()))
		_, err = w.admin.Restore(w.ctx, ours)
		require.ErrorContains(w.t, err, "restored to it already")

		w.forget("restored/")
		_, err = w.admin.Restore(w.ctx, another)
		require.NoError(w.t, err, "the cluster is empty again")
		w.forget("restored/")
	})
}

func TestNoWriteIsTakenThatARestoreCouldReplace(t *testing.T) {
	simulate(t, staged(2, roomy), func(w *world) {
		file, _ := madeUp(w.t, "OURS", kvmessage.RestoreLanes+2)
		require.ErrorContains(w.t, w.admin.AbandonRestore(w.ctx), "no unfinished restore")
		_, err := w.admin.Restore(w.ctx, &breaking{Reader: file})
		require.ErrorIs(w.t, err, client.ErrOutcomeUnknown)

		refused := func() {
			for _, err := range []error{
				w.admin.Put(w.ctx, "restored/0", []byte("newer")),
				w.admin.Del(w.ctx, "restored/1"),
				w.admin.Subscribe(w.ctx, "topic", "http://subscriber.invalid/"),
			} {
				require.ErrorIs(w.t, err, client.ErrFailed)
				require.ErrorContains(w.t, err, "restore --abandon")
			}
			require.NotEmpty(w.t, w.backup())
		}
		refused()
		w.all((*node).blackout)()
		w.awaitHealth()
		refused()

		require.NoError(w.t, w.admin.AbandonRestore(w.ctx))
		require.NoError(w.t, w.admin.Put(w.ctx, "restored/0", []byte("newer")))
		_, err = w.admin.Restore(w.ctx, file)
		require.ErrorContains(w.t, err, "holds data")
		require.Equal(w.t, "newer", w.backup()["restored/0"])
		w.forget("restored/")
	})
}

// breaking is a backup that cannot be read to its end a second time.
type breaking struct {
	*bytes.Reader
	passes int
}

func (b *breaking) Seek(offset int64, whence int) (int64, error) {
	b.passes++
	return b.Reader.Seek(offset, whence)
}

func (b *breaking) Read(p []byte) (int, error) {
	if b.passes > 1 && b.Len() <= len(p) {
		return 0, io.ErrUnexpectedEOF
	}
	return b.Reader.Read(p)
}

func TestALateBatchOfARestoreUndoesNoWrite(t *testing.T) {
	simulate(t, staged(2), func(w *world) {
		empty, _ := madeUp(w.t, "OURS", 0)
		_, err := w.admin.Restore(w.ctx, empty)
		require.NoError(w.t, err)
		w.put("k")

		conn, err := w.outside.Attach(simproc.New(simproc.Skew{})).Dial(w.ctx, w.masterAddrs(clientPort)[0])
		require.NoError(w.t, err)
		calls := pipeline.New(conn)
		defer calls.Close()
		for lane := range kvmessage.RestoreLanes {
			batch := link.WithBody(kvmessage.RestoreBatchReq, kvmessage.Restoration{ID: "OURS", Lane: lane})
			batch.Entries = []kvmessage.Entry{{Key: []byte("uk"), Value: []byte("old")}}
			reply, err := calls.CallBy(w.ctx, time.Now().Add(time.Minute), &batch)
			require.NoError(w.t, err)
			require.Contains(w.t, reply.Message, "its restore has ended")
		}
	})
}

func TestARestoreRefusesAClusterWithOneKey(t *testing.T) {
	simulate(t, staged(3), func(w *world) {
		file, _ := madeUp(w.t, "OURS", 0)
		w.put("k")
		_, err := w.admin.Restore(w.ctx, file)
		require.ErrorIs(w.t, err, client.ErrInvalid)
		require.ErrorContains(w.t, err, `holds data, such as the key "k"`)
	})
}
