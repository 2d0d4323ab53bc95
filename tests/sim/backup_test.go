package sim

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/internal/backupfile"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
)

const (
	vaults     = 12
	vaultStart = 1000
)

func vault(i int) string { return fmt.Sprint("vault/", i) }

// bank opens the vaults, and moves money between them until it is stopped.
func (w *world) bank() (stop func()) {
	for i := range vaults {
		require.NoError(w.t, w.admin.Put(w.ctx, vault(i), fmt.Append(nil, vaultStart)))
	}
	store := w.connect(w.masterAddrs(clientPort), client.WithTimeout(2*time.Second))
	var tellers []func(context.Context)
	for i := range 3 {
		d := newDice(w.current().Seed, fmt.Sprint("teller", i))
		tellers = append(tellers, func(ctx context.Context) {
			for ; ctx.Err() == nil; time.Sleep(d.upTo(60 * time.Millisecond)) {
				pair := d.Perm(vaults)
				_ = transfer(ctx, store, vault(pair[0]), vault(pair[1]), 1+d.IntN(50)) // any outcome keeps the total
			}
		})
	}
	return w.background(tellers...)
}

func transfer(ctx context.Context, store *client.KVClient, from, to string, amount int) error {
	return store.Transact(ctx, func(txn *client.Txn) error {
		for key, change := range map[string]int{from: -amount, to: amount} {
			value, err := txn.Get(ctx, key)
			if err != nil {
				return err
			}
			balance, _ := strconv.Atoi(string(value))
			if err := txn.Put(key, fmt.Append(nil, balance+change)); err != nil {
				return err
			}
		}
		return nil
	})
}

// contents returns the users' records in a backup.
func contents(t *testing.T, backup []byte) map[string]string {
	r, err := backupfile.NewReader(bytes.NewReader(backup))
	records := map[string]string{}
	for err == nil {
		var batch []kvmessage.Entry
		batch, err = r.Next()
		for _, e := range batch {
			assert.NotContains(t, records, string(e.Key[1:]))
			records[string(e.Key[1:])] = string(e.Value)
		}
	}
	assert.Equal(t, io.EOF, err)
	return records
}

func (w *world) backup() map[string]string {
	w.t.Helper()
	var file bytes.Buffer
	_, err := w.admin.Backup(w.ctx, &file)
	require.NoError(w.t, err)
	return contents(w.t, file.Bytes())
}

func assertBalanced(t *testing.T, records map[string]string) {
	var found, total int
	for key, value := range records {
		if strings.HasPrefix(key, "vault/") {
			balance, _ := strconv.Atoi(value)
			found, total = found+1, total+balance
		}
	}
	assert.Equal(t, [2]int{vaults, vaults * vaultStart}, [2]int{found, total}, "the vaults, and their total")
}

// forget deletes keys that the history knows nothing of, ahead of the audit.
func (w *world) forget(prefix string) {
	w.awaitHealth()
	for record, err := range w.admin.Scan(w.ctx, client.Prefix(prefix)) {
		require.NoError(w.t, err)
		require.NoError(w.t, w.admin.Del(w.ctx, record.Key))
	}
}

// interrupted is a file whose first write, which follows the cut, waits for something.
type interrupted struct {
	bytes.Buffer
	by func()
}

func (f *interrupted) Write(b []byte) (int, error) {
	if f.Len() == 0 {
		f.by()
	}
	return f.Buffer.Write(b)
}

func TestEveryBackupUnderFaultsHasTheRightTotalOrIsNoBackup(t *testing.T) {
	seeds := map[string]uint64{}
	for i := range uint64(max(*seedCount, 4)) {
		seed := max(*firstSeed, 1) + i
		seeds[fmt.Sprint(seed)] = seed
	}
	variants(t, seeds, func(t *testing.T, seed uint64) {
		s := randomSettings(seed)
		s.Master.TermLength = 0
		simulate(t, s, func(w *world) {
			d, taken := newDice(seed, "story"), 0
			store, pace := w.connect(w.masterAddrs(clientPort), client.WithTimeout(2*time.Second)), d.fork()
			stop := together(w.bank(), w.background(func(ctx context.Context) {
				for ; ctx.Err() == nil; time.Sleep(pace.upTo(100 * time.Millisecond)) {
					file := &interrupted{by: func() { time.Sleep(pace.upTo(200 * time.Millisecond)) }}
					if _, err := store.Backup(ctx, file); err == nil {
						taken++
						assertBalanced(w.t, contents(w.t, file.Bytes()))
					} else if _, err := client.VerifyBackup(w.ctx, file); err == nil {
						w.t.Error("a backup that has failed passes for sound")
					}
				}
			}))
			for range 3 {
				w.episode(d.fork())
				w.disturb(d.fork(), link.CutReq, link.CutPage)
			}
			stop()
			require.Positive(w.t, taken)
			if len(w.masters) > 1 {
				time.Sleep(settleElections)
			}
			w.spendIgnoreNext()
			assertBalanced(w.t, w.backup())
			w.forget("vault/")
		})
	})
}

func TestABackupHasAWriteThatWasAcknowledgedJustBefore(t *testing.T) {
	simulate(t, staged(3), func(w *world) {
		w.put("k")
		require.Contains(w.t, w.backup(), "k")
	})
}

func TestABackupWaitsForTheOperationsOfAnEarlierTerm(t *testing.T) {
	simulate(t, staged(3, patient), func(w *world) {
		primary, successor := w.slaves()[0], w.slaves()[1]
		key, commit := keyOn(w.awaitHealth(), primary), w.losing(kvmessage.Commit, nil, primary)
		w.put(key)
		lose, restart := commit.wait(), successor.kill()
		together(w.master().kill(), lose)()
		w.await(func(s kvmessage.Status) error {
			if primary.in(s).State == kvmessage.SlaveDown {
				return errors.New("the primary has not registered")
			}
			return nil
		})
		time.AfterFunc(3*time.Second, restart)
		require.Contains(w.t, w.backup(), key)
	})
}

func TestASnapshotOutlivesAChangeOf(t *testing.T) {
	variants(t, map[string]func(*world){
		"the master": func(w *world) { w.master().kill()() },
		"the ring": func(w *world) {
			w.addSlave(w.slaves()[0].id - 1)
			w.addSlave(w.slaves()[0].id - 2) // so the first slave sweeps its part away
		},
	}, func(t *testing.T, change func(*world)) {
		simulate(t, staged(3), func(w *world) {
			keys := w.fill(40)
			want := w.backup()
			file := &interrupted{by: func() {
				change(w)
				w.awaitSettled()
				w.put(keys[:30]...)
				w.del(keys[30:]...)
			}}
			_, err := w.connect([]string{w.slaves()[1].machine.Addr(slavePort)}).Backup(w.ctx, file)
			require.NoError(w.t, err)
			require.Len(w.t, want, len(keys))
			require.Equal(w.t, want, contents(w.t, file.Bytes()))
		})
	})
}

func TestABackupFailsOnceItsSnapshotIs(t *testing.T) {
	variants(t, map[string]func(*world){
		"lost in a restart": func(w *world) { w.slaves()[0].terminate()() },
		"left unread":       func(*world) { time.Sleep(61 * time.Second) },
		"displaced": func(w *world) {
			var nest func(depth int)
			nest = func(depth int) {
				if depth > 0 {
					_, err := w.admin.Backup(w.ctx, &interrupted{by: func() { nest(depth - 1) }})
					require.NoError(w.t, err)
				}
			}
			nest(4)
		},
	}, func(t *testing.T, lose func(*world)) {
		simulate(t, staged(2), func(w *world) {
			w.fill(10)
			_, err := w.admin.Backup(w.ctx, &interrupted{by: func() { lose(w) }})
			require.ErrorIs(w.t, err, client.ErrFailed)
			require.NotErrorIs(w.t, err, client.ErrInvalid)
			require.ErrorContains(w.t, err, "has lost its part of the snapshot")
		})
	})
}
