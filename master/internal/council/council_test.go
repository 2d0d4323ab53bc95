package council

import (
	"bytes"
	"context"
	"flag"
	"net"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/internal/simproc"
	"github.com/tandemkv/tandem/internal/wake"
)

func TestOnlyTheHoldersEntriesOfItsOwnElectionAreAccepted(t *testing.T) {
	c := charter{}.after(entry{Election: 1, Claim: &holder{Term: "old"}}, 1)
	c = c.after(entry{Election: 1, Term: "old", Value: []byte("1")}, 1)
	c = c.after(entry{Election: 1, Claim: &holder{Term: "new"}}, 1)
	require.True(t, c.Leased, "a claim must not hide the lease that it is to wait out")
	for _, e := range []entry{
		{Election: 2, Term: "old", Value: []byte("2")},
		{Election: 2, Term: "old", Release: true},
		{Election: 1, Term: "new", Value: []byte("2")},
		{Election: 1, Claim: &holder{Term: "late"}},
	} {
		require.Equal(t, c, c.after(e, 2))
	}
	require.JSONEq(t, "1", string(c.Value))
}

func TestACouncilIsFoundedOnceAndByTheMasterWithTheRing(t *testing.T) {
	blank, ringed, seated := identity{}, identity{HasRing: true}, identity{Council: "ours"}
	for name, test := range map[string]struct {
		self  string
		heard map[string]identity
		want  string
	}{
		"the first of all":        {"a", map[string]identity{"a": blank, "b": blank, "c": blank}, "founds"},
		"not the first":           {"b", map[string]identity{"a": blank, "b": blank, "c": blank}, ""},
		"one is silent":           {"a", map[string]identity{"a": blank, "b": blank}, ""},
		"another has the ring":    {"a", map[string]identity{"a": blank, "b": blank, "c": ringed}, ""},
		"it has the ring":         {"c", map[string]identity{"a": blank, "b": blank, "c": ringed}, "founds"},
		"there is one":            {"a", map[string]identity{"a": blank, "c": seated}, "ours"},
		"two rings":               {"a", map[string]identity{"a": ringed, "b": ringed, "c": blank}, "fails"},
		"a ring beside a council": {"a", map[string]identity{"a": ringed, "b": seated}, "fails"},
	} {
		got, founds, err := choose(test.self, []string{"a", "b", "c"}, test.heard)
		if founds {
			got = "founds"
		} else if err != nil {
			got = "fails"
		}
		require.Equal(t, test.want, got, name)
	}
}

func TestVotersFollowThePeersButAreNeverDroppedForSilence(t *testing.T) {
	voters := raft.Configuration{Servers: []raft.Server{{ID: "a/1"}, {ID: "b/1"}}}
	peers := map[string]string{"a": "a:1", "b": "b:1", "c": "c:1"}
	next := func(name, directory, council string) [2]raft.ServerID {
		remove, add := amend(voters, peers, map[string]identity{name: {Name: name, Directory: directory, Council: council}}, "ours")
		return [2]raft.ServerID{remove, add}
	}
	require.Zero(t, next("b", "1", "ours"))
	require.Zero(t, next("b", "2", "theirs"))
	require.Zero(t, next("c", "1", "theirs"))
	require.Equal(t, [2]raft.ServerID{"b/1", ""}, next("b", "2", "ours"))
	require.Equal(t, [2]raft.ServerID{"", "c/1"}, next("c", "1", "ours"))
	delete(peers, "b")
	require.Equal(t, [2]raft.ServerID{"b/1", ""}, next("a", "1", "ours"))
}

// deaf is a network on which nobody calls.
type deaf struct {
	host.Network
	closed chan struct{}
	close  func()
}

func (deaf) Listen(string) (net.Listener, error) {
	closed := make(chan struct{})
	return deaf{closed: closed, close: sync.OnceFunc(func() { close(closed) })}, nil
}

func (deaf) Addr() net.Addr { return nil }

func (d deaf) Accept() (net.Conn, error) {
	<-d.closed
	return nil, net.ErrClosed
}

func (d deaf) Close() error {
	d.close()
	return nil
}

func config(disk host.Disk, dir string) Config {
	return Config{
		Dir: dir, Name: "m1", Peers: map[string]string{"m1": "m1:1"}, Changed: new(wake.All),
		Host: host.Host{Disk: disk, Net: deaf{}}.OrReal(),
	}
}

// run starts a council of one, which stops with the test.
func run(t *testing.T, cfg Config) (c *Council, stop func()) {
	c, err := Open(cfg)
	require.NoError(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		assert.NoError(t, c.Run(ctx))
	}()
	stop = func() { cancel(); <-done }
	t.Cleanup(stop)
	return c, stop
}

func claim(t *testing.T, c *Council) *Seat {
	seat, err := c.Claim(t.Context())
	require.NoError(t, err)
	t.Cleanup(seat.Leave)
	return seat
}

func simulated(t *testing.T, test func(*testing.T, *simdisk.Disk, Config)) {
	disk := simdisk.New(1, t.TempDir())
	synctest.Test(t, func(t *testing.T) { test(t, disk, config(disk.Mount(simproc.New(simproc.Skew{})), "/")) })
}

func TestASeatIsTakenOnlyOnceTheOldLeaseHasRunOutOrIsGivenUp(t *testing.T) {
	simulated(t, func(t *testing.T, _ *simdisk.Disk, cfg Config) {
		c, _ := run(t, cfg)
		old := claim(t, c)
		require.NoError(t, old.Save([]byte(`"ring"`)))
		old.Leave()
		require.True(t, old.Held())
		next := claim(t, c)
		require.False(t, old.Held())
		require.JSONEq(t, `"ring"`, string(next.Stored()))
		require.ErrorIs(t, old.Save([]byte("1")), ErrDeposed)

		next.Resign()
		require.False(t, next.Held())
		began := time.Now()
		claim(t, c)
		require.Less(t, time.Since(began), renewEvery)
	})
}

func TestALeaseCountsFromBeforeItsEntry(t *testing.T) {
	simulated(t, func(t *testing.T, disk *simdisk.Disk, cfg Config) {
		c, _ := run(t, cfg)
		seat := claim(t, c)
		hurry := disk.Intercept(func(c simdisk.Call) error { return c.Process.Sleep(lease + renewEvery) })
		require.NoError(t, seat.Save([]byte("1")))
		require.False(t, seat.Held())
		hurry()
		require.NoError(t, seat.Confirm())
	})
}

// storedDirectory stands for the directories that users already have, so it is never rewritten.
const storedDirectory = "testdata/format1"

var writeFixtures = flag.Bool("write-fixtures", false, "write the stored directory if testdata lacks it")

func TestStoredDirectoryOpensWholeAndDamageIsReported(t *testing.T) {
	if _, err := os.Stat(storedDirectory); *writeFixtures && os.IsNotExist(err) {
		require.NoError(t, os.MkdirAll(storedDirectory, 0o755))
		c, stop := run(t, config(nil, storedDirectory))
		seat := claim(t, c)
		require.NoError(t, seat.Save([]byte(`"in the snapshot"`)))
		require.NoError(t, c.raft.Load().Snapshot().Error())
		require.NoError(t, seat.Save([]byte(`"in the log"`)))
		stop()
	}
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS(storedDirectory)))
	synctest.Test(t, func(t *testing.T) {
		c, _ := run(t, config(nil, dir))
		require.JSONEq(t, `"in the log"`, string(claim(t, c).Stored()))
	})

	path := dir + "/" + storeName
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(path, bytes.ReplaceAll(content, []byte("in the log"), []byte("in the bog")), 0o600))
	_, err = Open(config(nil, dir))
	require.ErrorIs(t, err, kv.ErrCorrupt)
}
