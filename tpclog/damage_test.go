package tpclog

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
)

func TestAFlippedByteBeforeTheSyncedPointIsReportedAndNeverServed(t *testing.T) {
	// span is a segment's header or one of its frames.
	type span struct {
		path       string
		start, end int
		before     int // how many records precede it
	}
	f := newFixture(t, 1, smallSegment)
	var spans []span
	for n := 1; n <= 12; n++ {
		f.add(numbered(n))
		path, end := f.writer.segment.path, f.writer.offset
		if n == 1 || spans[len(spans)-1].path != path {
			spans = append(spans, span{path, 0, segmentHeaderSize, n - 1})
		}
		spans = append(spans, span{path, spans[len(spans)-1].end, end, n - 1})
	}
	require.Greater(t, len(f.disk.Files()), 2)

	for _, s := range spans {
		whole := f.content(s.path)
		for offset := s.start; offset < s.end; offset++ {
			for _, bits := range []byte{0x01, 0xff} {
				damaged := slices.Clone(whole)
				damaged[offset] ^= bits
				f.setContent(s.path, damaged)

				err := f.rebuild(Checkpoint{})
				require.ErrorIs(t, err, kv.ErrCorrupt, "byte %d of %s", offset, s.path)
				require.ErrorContains(t, err, fmt.Sprintf("%s is corrupt at offset %d:", s.path, s.start))
				require.Len(t, f.stored, s.before)
				require.Equal(t, damaged, f.content(s.path), "the evidence was changed")
			}
		}
		f.setContent(s.path, whole)
	}
}

func TestAMissingSegmentIsCorruption(t *testing.T) {
	for _, missing := range []int{0, 1} {
		f := newFixture(t, 1, smallSegment)
		f.addNumbered(1, 20)
		require.NoError(t, f.cfg.Disk.Remove(f.disk.Files()[missing]))
		require.ErrorIs(t, f.rebuild(Checkpoint{}), kv.ErrCorrupt)
	}
}

func TestAMissingLogIsCorruption(t *testing.T) {
	f := newFixture(t, 1, smallSegment)
	f.disk.Wipe()
	require.ErrorIs(t, f.rebuild(Checkpoint{}), kv.ErrCorrupt)
}

func TestALogThatEndsBeforeItsCheckpointIsCorrupt(t *testing.T) {
	f := newFixture(t, 1, largeSegment)
	f.addNumbered(1, 3)
	require.ErrorIs(t, f.rebuild(Checkpoint{Position: 4}), kv.ErrCorrupt)
}

func TestADamagedCheckpointIsCorruption(t *testing.T) {
	f := newFixture(t, 1, largeSegment)
	position := f.add(prepare(1))
	checkpoint := f.state.Checkpoint(position)
	checkpoint.State = checkpoint.State[:len(checkpoint.State)-1]
	require.ErrorIs(t, f.rebuild(checkpoint), kv.ErrCorrupt)
}

func TestANewerFormatIsRefusedByName(t *testing.T) {
	f := newFixture(t, 1, largeSegment)
	path := f.writer.segment.path
	data := f.content(path)
	order.PutUint32(data[len(magic):], format+1)
	order.PutUint32(data[segmentHeaderSize-4:], checksum(data[:segmentHeaderSize-4]))
	f.setContent(path, data)

	err := f.rebuild(Checkpoint{})
	require.ErrorContains(t, err, fmt.Sprintf("%s has format %d", path, format+1))
	require.NotErrorIs(t, err, kv.ErrCorrupt, "a slave would discard what only needs an upgrade")
}

func TestReadChangesNoFile(t *testing.T) {
	f := newFixture(t, 1, largeSegment)
	f.addNumbered(1, 3)
	path := f.writer.segment.path
	torn := f.content(path)[:f.writer.offset-1]
	f.setContent(path, torn)

	var seen []uint64
	_, err := Read(f.boot(), Checkpoint{}, func([]kv.Write) {}, func(position uint64, _ *Record) { seen = append(seen, position) })
	require.NoError(t, err)
	require.Equal(t, []uint64{1, 2}, seen)
	require.Equal(t, torn, f.content(path))
}
