package tpclog

import (
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
)

// samples has every kind of record, and every field in use.
func samples() []*Record {
	labelled := prepare(2)
	labelled.Op.Label = "any text"
	labelled.Op.Writes = []kv.Write{
		{Key: "udeleted", Record: kv.Record{Version: 3}},
		{Key: "uempty", Record: kv.Record{Value: []byte{}, Version: math.MaxInt64, Expires: math.MaxInt64}},
	}
	witnessed := []kv.Progress{progress(math.MaxUint64, 2, 3)}
	return []*Record{
		prepare(1), labelled, decide(Commit, 2), decide(Abort, 1), numbered(5),
		{Kind: Forget, Floor: 9, IDs: []kv.Stamp{2}, Witnessed: witnessed},
		{Kind: Remember, IDs: []kv.Stamp{7, 8}, Witnessed: witnessed},
	}
}

func encode(records []*Record) (b []byte) {
	for _, r := range records {
		b = r.appendTo(b)
	}
	return b
}

func decode(b []byte) (records []*Record, err error) {
	err = decodeRecords(b, func(r *Record) { records = append(records, r) })
	return records, err
}

func TestEveryRecordReadsBackAsItWasWritten(t *testing.T) {
	records, err := decode(encode(samples()))
	require.NoError(t, err)
	require.Equal(t, samples(), records)
}

// FuzzBatch puts any bytes in a frame with good checksums, which a fuzzer could not
// find by itself.
func FuzzBatch(f *testing.F) {
	for _, r := range samples() {
		encoded := r.appendTo(nil)
		f.Add(encoded)
		f.Add(encoded[:len(encoded)-1])
	}
	f.Add(encode(samples()))
	f.Add([]byte{byte(Commit), 0, 0, 0, 0, 0xff, 0xff, 0xff, 0xff, 0x7f})
	f.Fuzz(func(t *testing.T, batch []byte) {
		log := newFixture(t, 1, largeSegment)
		require.NoError(t, log.writer.write(append(emptyFrame(nil), batch...), 0, 0))
		records, malformed := decode(batch)
		if err := log.rebuild(Checkpoint{}); malformed != nil {
			require.ErrorIs(t, err, kv.ErrCorrupt)
			return
		} else if err != nil {
			t.Fatal(err)
		}
		again, err := decode(encode(records))
		require.NoError(t, err)
		require.Equal(t, records, again)
	})
}

// FuzzDamage overwrites a part of a log and shortens it. The rebuild must report
// corruption, or yield the first records unchanged and go on from them.
func FuzzDamage(f *testing.F) {
	f.Add(uint16(0), []byte("x"), uint16(0))
	f.Add(uint16(segmentHeaderSize), []byte{0xff, 0xff, 0xff, 0xff}, uint16(0))
	f.Add(uint16(100), make([]byte, 1000), uint16(0))
	f.Add(uint16(200), []byte("junk"), uint16(150))
	f.Add(uint16(0), []byte{}, uint16(math.MaxUint16))
	f.Fuzz(func(t *testing.T, offset uint16, junk []byte, shorterBy uint16) {
		const last = 6
		log := newFixture(t, 1, largeSegment)
		log.addNumbered(1, last)
		path := log.writer.segment.path
		data := slices.Clone(log.content(path))
		copy(data[int(offset)%len(data):], junk)
		log.setContent(path, data[:max(0, len(data)-int(shorterBy))])

		if err := log.rebuild(Checkpoint{}); err != nil {
			require.ErrorIs(t, err, kv.ErrCorrupt)
			return
		}
		log.requireNumbered(1, len(log.stored))
		log.addNumbered(len(log.stored)+1, last+1)
		log.restart(Checkpoint{})
		log.requireNumbered(1, last+1)
	})
}
