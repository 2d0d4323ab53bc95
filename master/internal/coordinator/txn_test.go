package coordinator

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
)

const other kv.Key = "uother"

func (f *fixture) commit(txn kv.Txn) chan error {
	return start(func() error {
		_, err := f.Commit(f.t.Context(), txn)
		return err
	})
}

// writeIfAbsent returns the transaction that writes one key if another is absent.
func writeIfAbsent(write, read kv.Key) kv.Txn {
	txn := kv.Put(write, []byte("v"))
	txn.Checks = []kv.Check{kv.IfVersion(read, 0)}
	return txn
}

func TestAKeyThatIsOnlyReadStaysLockedUntilTheOutcome(t *testing.T) {
	running(t, func(t *testing.T, f *fixture) {
		f.serve(primary, holding(nil))
		first, skewed := f.commit(writeIfAbsent(key, other)), f.commit(writeIfAbsent(other, key))
		readOnly := f.commit(kv.Txn{Checks: []kv.Check{kv.IfVersion(key, 0)}})
		require.Len(t, f.sent, 1)
		require.Empty(t, readOnly)

		version := <-f.sent
		f.say(kvmessage.Ready, version)
		require.NoError(t, <-first)
		require.Equal(t, &kv.Conflict{Key: key, Version: version}, <-skewed)
		require.Equal(t, &kv.Conflict{Key: key, Version: version}, <-readOnly)
		require.Empty(t, f.sent)
	})
}

func TestATransactionPastItsBoundsSendsNothing(t *testing.T) {
	running(t, func(t *testing.T, f *fixture) {
		var wide kv.Txn
		for i := range kv.MaxOperationKeys + 1 {
			wide.Checks = append(wide.Checks, kv.IfVersion(kv.Key(fmt.Sprint("u", i)), 0))
		}
		require.ErrorIs(t, <-f.commit(wide), kv.ErrOperationTooLarge)
		require.ErrorIs(t, <-f.commit(kv.Txn{Updates: []kv.Update{{Key: key}, {Key: key}}}), kv.ErrInvalid)
		require.ErrorIs(t, <-f.commit(kv.Txn{Updates: []kv.Update{{Key: key, TTL: time.Second}}}), kv.ErrInvalid)
		require.Empty(t, f.sent)
	})
}

// lapse leaves key with a record whose time is just up.
func (f *fixture) lapse() {
	result := f.commit(kv.Txn{Updates: []kv.Update{{Key: key, Value: []byte("v"), TTL: time.Minute}}})
	f.say(kvmessage.Ready, <-f.sent)
	require.NoError(f.t, <-result)
	time.Sleep(time.Minute - time.Millisecond)
	require.Equal(f.t, "v", f.get())
	time.Sleep(time.Millisecond)
}

func TestAnExpiredKeyIsDeletedBeforeItIsReportedAbsent(t *testing.T) {
	running(t, func(t *testing.T, f *fixture) {
		f.lapse()
		_, known := f.Peek(key)
		require.False(t, known)
		read := start(f.get)
		require.Empty(t, read)
		f.say(kvmessage.Ready, <-f.sent)
		require.Empty(t, <-read)
	})
}

func TestAConditionSeesAnExpiredKeyAsAbsentOnceItIsDeleted(t *testing.T) {
	running(t, func(t *testing.T, f *fixture) {
		f.lapse()
		result := f.commit(writeIfAbsent(key, key))
		f.say(kvmessage.Ready, <-f.sent)
		require.Empty(t, result)
		f.say(kvmessage.Ready, <-f.sent)
		require.NoError(t, <-result)
	})
}

func TestARequestFailsIfAnExpiredKeyCannotBeDeleted(t *testing.T) {
	running(t, func(t *testing.T, f *fixture) {
		f.lapse()
		err := <-f.commit(writeIfAbsent(key, key))
		require.ErrorContains(t, err, "a key has expired")
		require.NotContains(t, err.Error(), kv.ErrOutcomeUnknown.Error(), "its own write was never sent")
	})
}
