package backupfile

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/kvmessage"
)

func sample(t *testing.T, entries ...kvmessage.Entry) []byte {
	var file bytes.Buffer
	w, err := NewWriter(&file, "ID", time.UnixMilli(7))
	require.NoError(t, err)
	for _, e := range entries {
		require.NoError(t, w.Add(e))
	}
	require.NoError(t, w.End())
	require.EqualValues(t, file.Len(), w.Bytes)
	return file.Bytes()
}

func verify(t *testing.T, file []byte) error {
	_, err := Verify(t.Context(), bytes.NewReader(file))
	return err
}

func TestEveryCutAndEveryChangedByteShows(t *testing.T) {
	file := sample(t, kvmessage.Entry{Key: []byte("uk"), Value: []byte("v"), Expires: 9})
	require.NoError(t, verify(t, file))
	for i := range file {
		require.ErrorContains(t, verify(t, file[:i]), "cut short", i)
		damaged := bytes.Clone(file)
		damaged[i] ^= 1
		require.Error(t, verify(t, damaged), i)
	}
	require.ErrorContains(t, verify(t, append(file, 0)), "follows its end")
	require.ErrorIs(t, verify(t, []byte("key,value\n")), errForeign)
	file[len(magic)+3] = 2
	require.ErrorContains(t, verify(t, file), "has format 2")
}

func TestBatchesAreBoundedAndKeepTheirOrder(t *testing.T) {
	small, large := kvmessage.Entry{Key: []byte("tk"), Value: []byte{}}, kvmessage.Entry{Key: []byte("ukey"), Value: make([]byte, batchBytes)}
	want := append(slices.Repeat([]kvmessage.Entry{small}, batchRecords+1), large, small)
	r, err := NewReader(bytes.NewReader(sample(t, want...)))
	require.NoError(t, err)
	for _, size := range []int{batchRecords, 1, 1, 1} {
		batch, err := r.Next()
		require.NoError(t, err)
		require.Equal(t, want[:size], batch)
		want = want[size:]
	}
	_, err = r.Next()
	require.Equal(t, io.EOF, err)
	require.Equal(t, []int{3, batchBytes, 1}, []int{r.LargestKey, r.LargestValue, int(r.Keys)})
}

func TestSaveNamesOnlyASoundFileAndSparesOthers(t *testing.T) {
	dir, sound := t.TempDir(), sample(t)
	path := filepath.Join(dir, "backup")
	save := func(overwrite bool, content []byte, meanwhile func() error) error {
		return Save(t.Context(), path, overwrite, func(w io.Writer) error {
			_, err := w.Write(content)
			return errors.Join(err, meanwhile())
		})
	}
	nothing := func() error { return nil }
	requireOnly := func(want []byte) {
		t.Helper()
		names, err := os.ReadDir(dir)
		require.NoError(t, err)
		require.Len(t, names, 1)
		got, err := os.ReadFile(path)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}

	theirs := []byte("written meanwhile")
	require.ErrorIs(t, save(false, sound, func() error { return os.WriteFile(path, theirs, 0o644) }), fs.ErrExist)
	require.ErrorContains(t, save(true, sound[:len(sound)-1], nothing), "cut short")
	require.ErrorIs(t, save(true, sound, func() error { return io.ErrClosedPipe }), io.ErrClosedPipe)
	requireOnly(theirs)

	require.NoError(t, save(true, sound, nothing))
	requireOnly(sound)
	info, err := os.Stat(path)
	require.NoError(t, err)
	require.Equal(t, fs.FileMode(0o600), info.Mode())
}
