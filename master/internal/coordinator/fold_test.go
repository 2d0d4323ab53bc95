package coordinator

import (
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
)

func increment() kv.Txn {
	var n int
	return kv.Txn{
		Checks: []kv.Check{{Key: key, Test: func(r kv.Record) (err error) {
			n, err = strconv.Atoi(string(r.Value))
			return err
		}}},
		Updates: []kv.Update{{Key: key}},
		Decide: func(time.Time) ([]kv.Update, error) {
			return []kv.Update{{Key: key, Value: []byte(strconv.Itoa(n + 1))}}, nil
		},
	}
}

// behind queues transactions behind a put of "0", and then lets that commit.
func (f *fixture) behind(txns ...kv.Txn) (first kv.Stamp, results []chan error) {
	put := f.put("0")
	for _, txn := range txns {
		results = append(results, f.commit(txn))
	}
	first = <-f.sent
	f.say(kvmessage.Ready, first)
	require.NoError(f.t, <-put)
	return first, results
}

func TestWritesQueuedOnAKeyCommitAsOneOperation(t *testing.T) {
	running(t, func(t *testing.T, f *fixture) {
		first, results := f.behind(increment(), increment(), writeIfAbsent(key, key), increment())
		require.Len(t, f.sent, 1)
		for _, result := range results {
			require.Empty(t, result, "answered before the outcome")
		}
		require.Equal(t, "0", f.get())
		f.say(kvmessage.Ready, <-f.sent)

		require.Equal(t, &kv.Conflict{Key: key, Version: first + 2}, <-results[2])
		for _, i := range []int{0, 1, 3} {
			require.NoError(t, <-results[i])
		}
		record, _ := f.Peek(key)
		require.Equal(t, kv.Record{Value: []byte("3"), Version: first + 3}, record)
		require.Empty(t, f.sent)
	})
}

func TestAnAnswerThatRestsOnAnAbortedFoldIsWorkedOutAgain(t *testing.T) {
	running(t, func(t *testing.T, f *fixture) {
		_, results := f.behind(increment(), kv.Txn{Checks: []kv.Check{kv.IfValue(key, []byte("1"))}})
		f.say(kvmessage.Abort, <-f.sent)
		require.IsType(t, kv.Refusals{}, <-results[0])
		require.IsType(t, &kv.Conflict{}, <-results[1])
	})
}

func TestAFoldEndsAtARecordThatHasExpired(t *testing.T) {
	running(t, func(t *testing.T, f *fixture) {
		_, results := f.behind(kv.Txn{Updates: []kv.Update{{Key: key, Value: []byte("v"), Expires: 1}}}, writeIfAbsent(key, key))
		for range 3 { // the put, its deletion, and only then the conditional write
			require.Empty(t, results[1])
			f.say(kvmessage.Ready, <-f.sent)
		}
		require.NoError(t, <-results[0])
		require.NoError(t, <-results[1])
	})
}

func TestAFoldThatWasNeverSentLeavesItsMembersTheirOwnTime(t *testing.T) {
	recovering(t, func(t *testing.T, f *fixture) {
		var puts []chan error // the holder of the key, the first of a fold, and its second
		for _, value := range []string{"a", "b", "c"} {
			puts = append(puts, f.put(value))
			time.Sleep(f.OpTimeout / 4)
		}
		require.Error(t, <-puts[0])
		require.Error(t, <-puts[1])
		synctest.Wait()
		require.Empty(t, puts[2], "failed at another's deadline")

		f.Ledger.Recover(nil)
		f.say(kvmessage.Ready, <-f.sent)
		require.NoError(t, <-puts[2])
		require.Equal(t, "c", f.get())
	})
}

func TestEveryWriteOfAFoldThatTimesOutInFlightIsUnknown(t *testing.T) {
	running(t, func(t *testing.T, f *fixture) {
		_, results := f.behind(increment(), increment())
		for _, result := range results {
			require.ErrorIs(t, <-result, kv.ErrOutcomeUnknown)
		}
	})
}
