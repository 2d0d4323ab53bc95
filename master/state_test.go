package master

import (
	"flag"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/internal/simproc"
	"github.com/tandemkv/tandem/master/internal/roster"
)

// storedDirectory stands for the directories that users already have, so it is never
// rewritten. A new format gets a directory of its own beside it.
const storedDirectory = "testdata/format1"

var writeFixtures = flag.Bool("write-fixtures", false, "write the stored directories that testdata lacks")

// storedState returns what is in it, with every field in use.
func storedState() state {
	first, second := kv.Participant{ID: 42, Admitted: 1}, kv.Participant{ID: 1<<64 - 2, Admitted: 6}
	return state{
		Term: 3,
		Ring: &ring.Ring{
			Cluster: "cluster", Epoch: 7, Replicas: 1, Placement: ring.Symmetric,
			Members: []ring.Member{
				{Participant: first, Position: 1<<62 + 1, Directory: "first", Addr: "127.0.0.1:7001", Name: "Ananas", Leaving: true},
				{Participant: second, Position: second.ID, Directory: "second", Addr: "[::1]:7002"},
			},
			Ranges: []ring.Range{
				{End: 1<<62 + 1, Replicas: []ring.Replica{{ID: second.ID, Since: 7}, {ID: first.ID, InSync: true}}},
				{End: second.ID, Replicas: []ring.Replica{{ID: second.ID, InSync: true}}},
			},
		},
		Progress: []kv.Progress{{Participant: first, Position: 1_200}, {Participant: second, Position: 30}},
	}
}

func configIn(t *testing.T, dir string) *Config {
	cfg := DefaultConfig()
	cfg.Dir = dir
	require.NoError(t, cfg.complete())
	return &cfg
}

// configOn returns the configuration of a new process on a simulated disk.
func configOn(t *testing.T, disk *simdisk.Disk) *Config {
	cfg := configIn(t, "/")
	cfg.Host.Disk = disk.Mount(simproc.New(simproc.Skew{}))
	return cfg
}

func startAlone(cfg *Config) (*leader, error) {
	stored, err := cfg.load()
	if err != nil {
		return nil, err
	}
	return newLeader(cfg, link.Master{}, nil, stored, tenure{save: cfg.save})
}

func TestStoredDirectoryOpensWhole(t *testing.T) {
	want := storedState()
	if _, err := os.Stat(storedDirectory); *writeFixtures && os.IsNotExist(err) {
		require.NoError(t, os.MkdirAll(storedDirectory, 0o755))
		require.NoError(t, configIn(t, storedDirectory).save(want))
	}
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS(storedDirectory)))
	l, err := startAlone(configIn(t, dir))
	require.NoError(t, err)
	require.Equal(t, want.Term+1, l.term)
	require.Equal(t, want.Ring, l.roster.Snapshot().Ring)
	require.Equal(t, want.Progress, l.ledger.Progress())
}

func TestEachStartBeginsAHigherTermOfTheSameClusterDurably(t *testing.T) {
	disk, clusters := simdisk.New(0, ""), map[string]bool{}
	for term := range uint64(3) {
		l, err := startAlone(configOn(t, disk))
		require.NoError(t, err)
		require.Equal(t, term+1, l.term)
		clusters[l.roster.Snapshot().Ring.Cluster] = true
		disk.Blackout()
	}
	require.Len(t, clusters, 1)
}

func TestMasterDoesNotStartOnATermThatItCannotKeep(t *testing.T) {
	disk := simdisk.New(0, "")
	cfg := configOn(t, disk)
	repair := disk.Fail(simdisk.Sync)
	_, err := startAlone(cfg)
	require.ErrorContains(t, err, "cannot write to directory")
	repair()

	require.NoError(t, cfg.save(state{Term: kv.MaxTerm, Ring: storedState().Ring}))
	_, err = startAlone(cfg)
	require.ErrorContains(t, err, "has used all of its")
}

func TestDamagedStateIsNotTakenForABlankOne(t *testing.T) {
	disk := simdisk.New(0, "")
	cfg := configOn(t, disk)
	require.NoError(t, cfg.save(storedState()))
	require.NoError(t, disk.Flip("/state", 100))
	for range 2 {
		_, err := startAlone(cfg)
		require.ErrorIs(t, err, kv.ErrCorrupt)
	}
}

func TestFlagsThatAreLeftOutKeepWhatTheRingHas(t *testing.T) {
	stored := storedState().Ring
	require.Equal(t, roster.Policy{Replicas: 1, Placement: ring.Symmetric, MinSlaves: 1}, (&Config{}).policy(stored))
	require.Equal(t, roster.Policy{Replicas: 5, Placement: ring.Successor, MinSlaves: 2}, (&Config{Replicas: 5, Placement: "successor"}).policy(stored))
	require.Equal(t, 4, (&Config{MinSlaves: 4}).policy(stored).MinSlaves)
}
