package client_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

type entry = kvmessage.Entry

var conflict = kvmessage.Failure(kvmessage.CodeConflict, "conflict")

// committing returns a mock in which every key but "missing" has itself as its
// value, at version 7, and which gives the replies in turn to all but reads.
func committing(replies ...message) *mock {
	commit := replying(replies...).answer
	return &mock{answer: func(req message) message {
		if req.Type != kvmessage.ReadReq {
			return commit(req)
		}
		reply := message{Type: kvmessage.Resp}
		for _, e := range req.Entries {
			if string(e.Key) != "missing" {
				e.Value, e.Version = e.Key, 7
			}
			reply.Entries = append(reply.Entries, e)
		}
		return reply
	}}
}

func ifVersion(key string, version uint64) entry {
	return entry{Op: kvmessage.OpIfVersion, Key: []byte(key), Version: version}
}

func putEntry(key, value string) entry {
	return entry{Op: kvmessage.OpPut, Key: []byte(key), Value: []byte(value)}
}

func TestATransactionFetchesAKeyOnceAndReadsItsOwnWrites(t *testing.T) {
	server := committing(success)
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		ctx, txn, buffer := t.Context(), kv.Begin(), []byte("mine")
		require.NoError(t, errors.Join(txn.Put("put", buffer), txn.Put("empty", nil), txn.Del("deleted")))
		clear(buffer)
		for range 2 {
			values, err := txn.GetMany(ctx, "b", "missing", "put", "empty", "deleted", "a", "b")
			require.NoError(t, err)
			require.Equal(t, [][]byte{[]byte("b"), nil, []byte("mine"), {}, nil, []byte("a"), []byte("b")}, values)
			clear(values[0])
			clear(values[2])
		}
		assertKind(t, client.ErrNotFound, errOf(txn.Get(ctx, "missing")))
		require.NoError(t, txn.Commit(ctx))

		requests := server.received()
		require.Len(t, requests, 2)
		assert.Equal(t, []entry{
			ifVersion("a", 7), ifVersion("b", 7), ifVersion("missing", 0),
			{Op: kvmessage.OpDel, Key: []byte("deleted")}, putEntry("empty", ""), putEntry("put", "mine"),
		}, requests[1].Entries)
	})
}

func TestRevertUndoesOneStepAtATime(t *testing.T) {
	server := committing(success)
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		ctx, txn := t.Context(), kv.Begin()
		assertKind(t, client.ErrInvalid, txn.Revert())
		require.NoError(t, errors.Join(errOf(txn.Get(ctx, "a")), txn.Put("k", []byte("kept"))))

		require.NoError(t, errors.Join(txn.Del("k"), txn.Put("other", nil), errOf(txn.GetMany(ctx, "a", "b"))))
		assertKind(t, client.ErrInvalid, txn.Put("", nil))
		assertKind(t, client.ErrInvalid, errOf(txn.Get(ctx, "")))
		for range 5 {
			require.NoError(t, txn.Revert())
		}
		require.NoError(t, txn.Commit(ctx))
		assert.Equal(t, []entry{ifVersion("a", 7), putEntry("k", "kept")}, server.received()[2].Entries)
	})
}

func TestARefusedWriteKeepsTheOthersFromCommitting(t *testing.T) {
	server := committing(success)
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		for _, option := range []client.WriteOption{client.WithTTL(0), client.IfAbsent()} {
			txn := kv.Begin()
			assertKind(t, client.ErrInvalid, txn.Put("a", nil, option))
			require.NoError(t, txn.Put("b", nil))
			assertKind(t, client.ErrInvalid, txn.Commit(t.Context()))
		}
		assert.Empty(t, server.received())
	})
}

func TestAnEndedTransactionRefusesEverything(t *testing.T) {
	against(t, committing(conflict), func(t *testing.T, kv *client.KVClient) {
		ctx, aborted, committed, failed := t.Context(), kv.Begin(), kv.Begin(), kv.Begin()
		require.NoError(t, errors.Join(aborted.Del("k"), failed.Del("k"), committed.Commit(ctx)))
		aborted.Abort()
		assertKind(t, client.ErrConflict, failed.Commit(ctx))
		for _, txn := range []*client.Txn{aborted, committed, failed} {
			for _, err := range []error{errOf(txn.Get(ctx, "k")), txn.Put("k", nil), txn.Del("k"), txn.Revert(), txn.Commit(ctx)} {
				assertKind(t, client.ErrInvalid, err)
			}
		}
	})
}

func TestACommitWithoutWritesIsValidatedAndNeverUnknown(t *testing.T) {
	for _, c := range []struct {
		reply message
		want  error
	}{
		{conflict, client.ErrConflict},
		{hangUp, client.ErrFailed},
		{silence, client.ErrFailed},
		{kvmessage.Failure(kvmessage.CodeUnknown, "the master went away"), client.ErrFailed},
	} {
		against(t, committing(c.reply), func(t *testing.T, kv *client.KVClient) {
			txn := kv.Begin()
			require.NoError(t, errOf(txn.Get(t.Context(), "k")))
			assertKind(t, c.want, txn.Commit(t.Context()))
		})
	}
}

func TestTransactRunsAgainOnlyAfterAStaleRead(t *testing.T) {
	own := errors.New("not enough money")
	for name, c := range map[string]struct {
		reads         []string
		verdict, want error
		replies       []message
		runs, commits int
	}{
		"conflicts":            {[]string{"a"}, nil, nil, []message{conflict, conflict, success}, 3, 3},
		"a lost reply":         {[]string{"a"}, nil, client.ErrOutcomeUnknown, []message{conflict, hangUp}, 2, 2},
		"a failure":            {[]string{"a"}, nil, client.ErrFailed, []message{kvmessage.Failure(kvmessage.CodeFailed, "no")}, 1, 1},
		"an error of one read": {[]string{"a"}, own, own, nil, 1, 0},
		"an error of two":      {[]string{"a", "b"}, own, own, []message{conflict, success}, 2, 2},
		"an unproven error":    {[]string{"a", "b"}, own, client.ErrFailed, []message{silence}, 1, 1},
		"another's conflict":   {[]string{"a", "b"}, client.ErrConflict, client.ErrConflict, []message{success}, 1, 1},
		"another's lost reply": {[]string{"a", "b"}, client.ErrOutcomeUnknown, client.ErrOutcomeUnknown, nil, 1, 0},
	} {
		t.Run(name, func(t *testing.T) {
			server := committing(c.replies...)
			against(t, server, func(t *testing.T, kv *client.KVClient) {
				runs := 0
				err := kv.Transact(t.Context(), func(txn *client.Txn) error {
					runs++
					require.NoError(t, errors.Join(errOf(txn.GetMany(t.Context(), c.reads...)), txn.Put("k", nil)))
					return c.verdict
				})
				require.ErrorIs(t, err, c.want)
				assert.Equal(t, c.runs, runs)
				requests := server.received()
				assert.Len(t, requests, c.runs+c.commits)
				if c.verdict != nil {
					require.ErrorIs(t, err, c.verdict)
					assert.NotContains(t, requests[len(requests)-1].Entries, putEntry("k", ""))
				}
			})
		})
	}
}

func TestTransactBacksOffUntilItsContextEnds(t *testing.T) {
	server := committing(conflict)
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		err := kv.Transact(ctx, func(txn *client.Txn) error { return txn.Del("k") })
		assertKind(t, client.ErrConflict, err)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		assert.InEpsilon(t, time.Minute/(64*time.Millisecond), len(server.received()), 0.25)
	})
}

func TestOnlyTransactCommitsItsTransaction(t *testing.T) {
	server := committing(success)
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		err := kv.Transact(t.Context(), func(txn *client.Txn) error { return errors.Join(txn.Del("k"), txn.Commit(t.Context())) })
		assertKind(t, client.ErrInvalid, err)
		assert.Empty(t, server.received())
	})
}

func TestATimeToLiveIsRoundedUp(t *testing.T) {
	for ttl, want := range map[time.Duration]uint64{1: 1, time.Millisecond: 1, time.Millisecond + 1: 2, 1<<63 - 1: 9223372036855} {
		server := replying(success)
		against(t, server, func(t *testing.T, kv *client.KVClient) {
			require.NoError(t, kv.Put(t.Context(), "k", nil, client.WithTTL(ttl)))
			assert.Equal(t, want, server.received()[0].Entries[0].TTL)
		})
	}
}

func TestAnOptionThatMakesNoSenseSendsNothing(t *testing.T) {
	server := replying(success)
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		ctx := t.Context()
		for _, err := range []error{
			kv.Put(ctx, "k", nil, client.WithTTL(0)), errOf(kv.Swap(ctx, "k", nil, client.WithTTL(-time.Second))),
			kv.Del(ctx, "k", client.WithTTL(time.Second)), kv.Del(ctx, "k", client.IfAbsent()), kv.Del(ctx, "k", client.ReportVersion(new(uint64))),
		} {
			assertKind(t, client.ErrInvalid, err)
		}
		assert.Empty(t, server.received())
	})
}

func TestAScanEndsOnAPageThatMakesNoProgress(t *testing.T) {
	against(t, replying(message{Type: kvmessage.Resp, Key: []byte("k")}), func(t *testing.T, kv *client.KVClient) {
		assertKind(t, client.ErrFailed, errOf(kv.First(t.Context(), client.Range{})))
		assertKind(t, client.ErrFailed, errOf(kv.Last(t.Context(), client.Range{})))
	})
}
