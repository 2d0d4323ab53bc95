package slave

import (
	"archive/zip"
	"bytes"
	"flag"
	"os"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
)

// storedDirectory stands for the directories that users already have, so it is never
// rewritten. A new format gets a file of its own beside it.
const storedDirectory = "testdata/format1.zip"

var writeFixtures = flag.Bool("write-fixtures", false, "write the stored directories that testdata lacks")

// storedRecords returns what is committed in it. The large value has put itself, and all
// before it, in the checkpoint.
func storedRecords() []kvmessage.Entry {
	entries := []kvmessage.Entry{
		{Key: []byte("uempty"), Value: []byte{}},
		{Key: []byte("u\x00\xff"), Value: []byte("\x00\r\n\xff"), Expires: 1 << 42},
		{Key: []byte("ularge"), Value: bytes.Repeat([]byte("large"), 1<<10)},
		{Key: []byte("ulogged"), Value: []byte("logged"), Expires: 1 << 43},
	}
	for i := range entries {
		entries[i].Version = uint64(stamp(uint64(i + 3)))
	}
	return entries
}

// writeStoredDirectory leaves doubts and remembered commits in both the checkpoint and the
// log, and every kind of record in the log.
func writeStoredDirectory(t *testing.T, f *fixture, w *wire) {
	w.send(prepare(1, low, "in doubt, checkpointed")).gets("ready 1")
	w.put(2, "udeleted", "v")
	for _, entry := range storedRecords() {
		n := kv.Stamp(entry.Version).Sequence()
		m := prepare(n, "", "")
		m.Entries[0] = entry
		w.send(m, decide(kvmessage.Commit, n))
	}
	w.gets("ready 3, ack 3, ready 4, ack 4, ready 5, ack 5, ready 6, ack 6")
	w.send(
		kvmessage.KVMessage{Type: link.Install, TPCOpId: link.OpID(stamp(7)), Entries: []kvmessage.Entry{{Key: []byte("udeleted")}}},
		prepare(8, "uaborted", "v"), decide(kvmessage.Abort, 8), prepare(9, high, "in doubt, logged"), ping(6, 3),
	).gets("ready 8 9, ack 7 8, pong")
	f.stop()

	var archive bytes.Buffer
	zipped := zip.NewWriter(&archive)
	for _, path := range f.disk.Files() {
		content, err := f.disk.Content(path)
		require.NoError(t, err)
		file, err := zipped.Create(strings.TrimPrefix(path, f.config.Dir+"/"))
		require.NoError(t, err)
		_, err = file.Write(content)
		require.NoError(t, err)
	}
	require.NoError(t, zipped.Close())
	require.NoError(t, os.WriteFile(storedDirectory, archive.Bytes(), 0o644))
}

func TestStoredDirectoryOpensWhole(t *testing.T) {
	if _, err := os.Stat(storedDirectory); *writeFixtures && os.IsNotExist(err) {
		linked(t, writeStoredDirectory)
	}
	archive, err := zip.OpenReader(storedDirectory)
	require.NoError(t, err)
	defer archive.Close()
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, archive))

	var printed strings.Builder
	require.NoError(t, Inspect(dir, &printed))
	for _, want := range []string{"after the checkpoint at 10:", "in doubt: 2", "records: 4 sound, 0 damaged"} {
		require.Contains(t, printed.String(), want)
	}

	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		f.config.Dir = dir
		require.NoError(t, f.bootOn(host.Host{}.OrReal().Disk))
		who := f.who()
		require.Empty(t, who.Damage)
		require.Equal(t, new(kvmessage.SlaveID(self)), who.ID)
		require.Equal(t, f.term, who.Term)
		require.Equal(t, f.ring, f.identity.Load().Ring)

		want := append(storedRecords(), kvmessage.Entry{Key: []byte("udeleted")}, kvmessage.Entry{Key: []byte("uaborted")})
		require.Equal(t, want, f.ask(kvmessage.KVMessage{Type: link.Fetch, Entries: want}).Entries)
		require.EqualValues(t, 4, f.usage().Keys)

		w := f.link()
		require.Equal(t, []uint64{1, 9}, w.doubts())
		require.Equal(t, link.Progress(new(prepare(1, "", ""))), w.report.InDoubt[0].Participants)
		require.ElementsMatch(t, []kv.Stamp{stamp(3), stamp(6)}, w.report.Committed)
		require.Contains(t, w.report.Witnessed, kv.Progress{Participant: kv.Participant{ID: other, Admitted: 1}, Position: 9})
		w.send(decide(kvmessage.Commit, 1, 9)).gets("ack 1 9")
		require.Equal(t, "in doubt, checkpointed", f.read(low, ""))
		require.Equal(t, "in doubt, logged", f.read(high, ""))
	})
}
