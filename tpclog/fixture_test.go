package tpclog

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/internal/simproc"
)

const (
	logDir       = "/log"
	smallSegment = 256
	largeSegment = 1 << 13
)

// fixture is a log on a simulated disk, and what its last rebuild found.
type fixture struct {
	*TPCLog
	t           testing.TB
	disk        *simdisk.Disk
	segmentSize int
	process     *simproc.Process
	state       *State
	stored      []kv.Write
}

func newFixture(t testing.TB, seed uint64, segmentSize int) *fixture {
	f := &fixture{t: t, disk: simdisk.New(seed, ""), segmentSize: segmentSize}
	require.NoError(t, Create(f.boot()))
	f.restart(Checkpoint{})
	return f
}

// boot kills the process that has the log open, and starts another.
func (f *fixture) boot() Config {
	if f.process != nil {
		f.process.Kill()
	}
	f.process = simproc.New(simproc.Skew{})
	return Config{Disk: f.disk.Mount(f.process), Dir: logDir, SegmentSize: f.segmentSize}
}

func (f *fixture) rebuild(from Checkpoint) (err error) {
	f.stored = nil
	f.TPCLog, f.state, err = Rebuild(f.boot(), from, func(writes []kv.Write) { f.stored = append(f.stored, writes...) })
	return err
}

func (f *fixture) restart(from Checkpoint) {
	f.t.Helper()
	require.NoError(f.t, f.rebuild(from))
}

// add makes records durable in one batch, and applies them as a slave does.
func (f *fixture) add(records ...*Record) (position uint64) {
	f.t.Helper()
	for _, r := range records {
		f.Append(r)
		f.state.Apply(r, func([]kv.Write) {})
	}
	position, err := f.Sync()
	require.NoError(f.t, err)
	return position
}

// addNumbered adds the records with numbers from first to last, a batch each.
func (f *fixture) addNumbered(first, last int) {
	f.t.Helper()
	for n := first; n <= last; n++ {
		f.add(numbered(n))
	}
}

// requireNumbered checks that the rebuild stored just the writes from first to last.
func (f *fixture) requireNumbered(first, last int) {
	f.t.Helper()
	var want []kv.Write
	for n := first; n <= last; n++ {
		want = append(want, write(n))
	}
	require.Equal(f.t, want, f.stored)
	position, _ := f.End()
	require.EqualValues(f.t, last, position)
}

func (f *fixture) content(path string) []byte {
	data, err := f.disk.Content(path)
	require.NoError(f.t, err)
	return data
}

func (f *fixture) setContent(path string, data []byte) {
	require.NoError(f.t, f.disk.SetContent(path, data))
}

func write(n int) kv.Write {
	value := []byte(strings.Repeat("v", n%7*9))
	return kv.Write{Key: kv.Key(fmt.Sprint("ukey", n)), Record: kv.Record{Value: value, Version: kv.Stamp(n)}}
}

// numbered returns a record that stores write n.
func numbered(n int) *Record { return &Record{Kind: Install, Writes: []kv.Write{write(n)}} }

func progress(id, admitted, position uint64) kv.Progress {
	return kv.Progress{Participant: kv.Participant{ID: id, Admitted: admitted}, Position: position}
}

// prepare returns the record of operation n, which has two participants and write n.
func prepare(n int) *Record {
	return &Record{Kind: Prepare, Op: kv.Operation{
		ID:           kv.Stamp(n),
		Participants: []kv.Progress{progress(1, 1, uint64(n)), progress(2, 1, uint64(n))},
		Writes:       []kv.Write{write(n)},
	}}
}

func decide(kind Kind, ids ...kv.Stamp) *Record { return &Record{Kind: kind, IDs: ids} }
