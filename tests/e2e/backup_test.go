package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/tandemkv/tandem/client"
)

const (
	savers       = 40
	savings      = 1000
	maxTransfers = 100_000 // of each teller
)

func saver(i int) string { return fmt.Sprint("saver/", i) }

func moveSavings(ctx context.Context, kv *client.KVClient) error {
	pair, amount := rand.Perm(savers), 1+rand.IntN(50)
	return kv.Transact(ctx, func(txn *client.Txn) error {
		for i, change := range []int{-amount, amount} {
			value, err := txn.Get(ctx, saver(pair[i]))
			if err != nil {
				return err
			}
			balance, _ := strconv.Atoi(string(value))
			if err := txn.Put(saver(pair[i]), fmt.Append(nil, balance+change)); err != nil {
				return err
			}
		}
		return nil
	})
}

// keepTransferring returns once every teller has moved some money.
func (c *cluster) keepTransferring() (stop func()) {
	var tellers errgroup.Group
	var begun sync.WaitGroup
	running, end := context.WithCancel(c.t.Context())
	for range 8 {
		begun.Add(1)
		tellers.Go(func() error {
			err := moveSavings(c.t.Context(), c.kv)
			begun.Done()
			for i := 0; err == nil && running.Err() == nil && i < maxTransfers; i++ {
				err = moveSavings(c.t.Context(), c.kv)
			}
			return err
		})
	}
	begun.Wait()
	return func() {
		end()
		require.NoError(c.t, tellers.Wait())
	}
}

func TestABackupDuringTransfersHasTheRightTotalOnAClusterOfAnotherSize(t *testing.T) {
	t.Parallel()
	from, to := startThree(t), startSteady(t, 5)
	opening := records{}
	for i := range savers {
		opening[saver(i)] = fmt.Append(nil, savings)
	}
	from.write(opening)
	others := from.write(numbered("k", 300))
	file := from.Path("backup")

	stop := from.keepTransferring()
	said := from.succeed("backup", file, "--addr", from.Others(from.leader())[0].Addr)
	stop()
	require.Contains(t, said, "Saved 340 keys and 0 topics")
	require.Contains(t, to.succeed("restore", file, "--addr", to.Slaves[0].Addr), "Restored 340 keys")

	var total, moved int
	for i := range savers {
		balance, err := strconv.Atoi(string(to.record(saver(i)).Value))
		require.NoError(t, err)
		if total += balance; balance != savings {
			moved++
		}
	}
	require.Equal(t, savers*savings, total)
	require.Positive(t, moved)
	to.requireServed(others)
	require.Equal(t, "340\n", to.succeed("count"))
	requireComplaint(t, from.kvclient("backup", file), 3, "exists", "--force")
	requireComplaint(t, from.kvclient("restore", file), 3, "holds data")
}

// Every later version must restore this file. A new format gets a file of its own.
func TestABackupOfFormat1IsRestoredUnlessSomethingIsWrong(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2, "--max-value-size=99")
	file, err := filepath.Abs("testdata/format1.tandem")
	require.NoError(t, err)
	requireComplaint(t, c.kvclient("restore", file), 3, "100 bytes", "--max-value-size")
	c.restartMaster("--max-value-size=100")

	content, err := os.ReadFile(file)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(c.Path("cut"), content[:len(content)-1], 0o600))
	requireComplaint(t, c.kvclient("restore", c.Path("cut")), 3, "cut short")
	content[len(content)-1] ^= 1
	require.NoError(t, os.WriteFile(c.Path("damaged"), content, 0o600))
	requireComplaint(t, c.kvclient("restore", c.Path("damaged")), 3, "damaged")
	require.Equal(t, "0\n", c.succeed("count"))

	require.Contains(t, c.succeed("restore", file), "Restored 6 keys and 1 topic")
	c.requireServed(records{"plain": []byte("text"), "empty": {}, "\xff\x01": {0, 0xfe, '\r', '\n'}, "long": fmt.Appendf(nil, "%0100d", 0), "expired": nil})
	require.Equal(t, time.UnixMilli(4_102_444_800_000).UTC(), c.record("expiring").Expires.UTC())
	require.Equal(t, "http://127.0.0.1:1/hook\n", c.succeed("subscribers", "news"))
	require.Contains(t, c.succeed("backup", c.Path("again")), "Saved 5 keys and 1 topic")
}

func TestACompactedSlaveServesWhatItHeld(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	want, slave := c.write(numbered("k", 50)), c.Slaves[0]
	requireComplaint(t, tandem(t, c.Sandbox, "compact", slave.Dir), 1, "stop its slave first")
	requireComplaint(t, tandem(t, c.Sandbox, "compact", c.Dir), 1, "--dir of a slave")
	require.NoError(t, slave.Stop(t.Context()))
	require.Contains(t, tandem(t, c.Sandbox, "compact", slave.Dir).Stdout, "Compacted")
	c.revive()
	c.requireHeld(want)
}

func TestCompactionKeepsAStoreWhereItsLinkPoints(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	want, slave := c.write(numbered("k", 50)), c.Slaves[0]
	require.NoError(t, slave.Stop(t.Context()))
	link, target := filepath.Join(slave.Dir, "data.db"), c.Path("elsewhere.db")
	require.NoError(t, os.Rename(link, target))
	require.NoError(t, os.Symlink(target, link))
	old, err := os.Stat(target)
	require.NoError(t, err)

	require.Contains(t, tandem(t, c.Sandbox, "compact", slave.Dir).Stdout, "Compacted")
	points, err := os.Readlink(link)
	require.NoError(t, err)
	require.Equal(t, target, points)
	compacted, err := os.Stat(target)
	require.NoError(t, err)
	require.False(t, os.SameFile(old, compacted))
	c.revive()
	c.requireHeld(want)
}
