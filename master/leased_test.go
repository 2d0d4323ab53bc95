package master

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/council"
)

// overtaken is a store whose lease runs out in the middle of each call.
type overtaken struct {
	lapsed  bool
	version kv.Stamp
	err     error
}

var stale = kv.Record{Value: []byte("stale"), Version: 1}

func (o *overtaken) Held() bool { return !o.lapsed }

func (o *overtaken) Confirm() error {
	if o.lapsed {
		return council.ErrDeposed
	}
	return nil
}

func lapsing[T any](o *overtaken, value T) (T, error) {
	o.lapsed = true
	return value, o.err
}

func (o *overtaken) Peek(kv.Key) (kv.Record, bool) {
	o.lapsed = true
	return stale, true
}

func (o *overtaken) Get(context.Context, kv.Key) (kv.Record, error) { return lapsing(o, stale) }

func (o *overtaken) GetMany(context.Context, []kv.Key) ([]kv.Record, error) {
	return lapsing(o, []kv.Record{stale})
}

func (o *overtaken) Commit(context.Context, kv.Txn) (kv.Stamp, error) { return lapsing(o, o.version) }

func (o *overtaken) Scan(context.Context, kvmessage.Query) (kv.Page, error) {
	return lapsing(o, kv.Page{})
}

func (o *overtaken) Count(context.Context, kvmessage.Query) (int64, error) {
	return lapsing(o, int64(1))
}

func over(o overtaken) leased { return leased{&o, &o} }

func errOf[T any](_ T, err error) error { return err }

func TestNothingIsAnsweredOnceTheLeaseHasRunOut(t *testing.T) {
	ctx := t.Context()
	_, known := over(overtaken{}).Peek("uk")
	require.False(t, known)
	for name, err := range map[string]error{
		"get":              errOf(over(overtaken{}).Get(ctx, "uk")),
		"many":             errOf(over(overtaken{}).GetMany(ctx, nil)),
		"scan":             errOf(over(overtaken{}).Scan(ctx, kvmessage.Query{})),
		"count":            errOf(over(overtaken{}).Count(ctx, kvmessage.Query{})),
		"read-only commit": errOf(over(overtaken{}).Commit(ctx, kv.Txn{})),
		"failed condition": errOf(over(overtaken{err: &kv.Conflict{Key: "uk"}}).Commit(ctx, kv.Txn{})),
		"missing key":      errOf(over(overtaken{err: kv.ErrNotFound}).Commit(ctx, kv.Txn{})),
	} {
		require.Equal(t, council.ErrDeposed, err, name)
	}
}

func TestAWriteThatHasOrMayHaveCommittedIsNeverReportedFailed(t *testing.T) {
	require.NoError(t, errOf(over(overtaken{version: 7}).Commit(t.Context(), kv.Txn{})))
	require.ErrorIs(t, errOf(over(overtaken{err: kv.ErrOutcomeUnknown}).Commit(t.Context(), kv.Txn{})), kv.ErrOutcomeUnknown)
}
