package store

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
)

func pinned(p *Pin) (writes []kv.Write, err error) {
	err = p.Scan(kv.Span{}, func(item Item) bool {
		record, _ := item.Record()
		record.Value = bytes.Clone(record.Value)
		writes = append(writes, kv.Write{Key: item.Key, Record: record})
		return true
	})
	return writes, err
}

func TestAPinSeesNothingThatFollowsIt(t *testing.T) {
	f := filled(t, 100)
	f.Apply(append(numbered(10, 2), kv.Write{Key: numbered(50, 0)[49].Key}))
	want := f.scan("")
	pin, err := f.Pin()
	require.NoError(t, err)
	for version := range kv.Stamp(3) {
		f.Apply(numbered(200, 3+version))
		f.flush(2, oneTx)
	}
	got, err := pinned(pin)
	require.NoError(t, err)
	require.Equal(t, want, got)
}

func TestAPinYieldsToClosingAndToAFileThatOutgrowsItsMapping(t *testing.T) {
	for name, need := range map[string]func(*fixture){
		"closing": func(f *fixture) { require.NoError(t, f.reopen()) },
		"growing": func(f *fixture) {
			f.mapped = func(size int64) int { return int(size) }
			f.Apply(numbered(2000, 2))
			f.flush(2, oneTx)
			require.Len(t, f.scan(""), 2000)
		},
	} {
		f := filled(t, 10)
		pin, err := f.Pin()
		require.NoError(t, err)
		need(f)
		_, err = pinned(pin)
		require.ErrorIs(t, err, ErrUnpinned, name)
		_, err = f.Pin()
		require.NoError(t, err, name)
	}
}
