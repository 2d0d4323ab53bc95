package topics

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/door"
	"github.com/tandemkv/tandem/master/internal/webhook"
)

const urlA, urlB = "http://a.test/", "http://b.test/"

// memory is a store.
type memory struct {
	door.Store
	limits kv.Limits
	before func() error // runs ahead of each commit, and may end it

	mu      sync.Mutex
	records map[kv.Key]kv.Record
	commits kv.Stamp
}

func (m *memory) Get(_ context.Context, key kv.Key) (kv.Record, error) {
	defer runtime.Gosched()
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.records[key], nil
}

func (m *memory) Commit(_ context.Context, txn kv.Txn) (kv.Stamp, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.commits++
	if err := m.limits.CheckTxn(txn); err != nil {
		return 0, err
	}
	if err := m.before(); err != nil {
		return 0, err
	}
	for _, check := range txn.Checks {
		if err := check.Test(m.records[check.Key]); err != nil {
			return 0, err
		}
	}
	for _, u := range txn.Updates {
		m.records[u.Key] = kv.Record{Value: u.Value, Version: m.commits}.AsRead()
	}
	return m.commits, nil
}

// offline is a network that panics if it is used.
type offline struct{ host.Network }

func setUp() (Stored, *memory) {
	store := &memory{limits: kv.DefaultLimits, records: map[kv.Key]kv.Record{}, before: func() error { return nil }}
	return New(Config{
		Host: host.Host{Net: offline{}}.OrReal(), Registry: prometheus.NewRegistry(),
	}).In(store), store
}

func subscribers(t *testing.T, topics Stored) []string {
	t.Helper()
	urls, err := topics.Subscribers(t.Context(), "news")
	require.NoError(t, err)
	return urls
}

func TestATopicHasARecordOnlyWhileItHasSubscribers(t *testing.T) {
	topics, store := setUp()
	for _, url := range []string{urlB, urlA, urlB} {
		require.NoError(t, topics.Subscribe(t.Context(), "news", url))
	}
	assert.Equal(t, []string{urlB, urlA}, subscribers(t, topics))
	assert.Equal(t, kv.Record{Value: []byte("\x01" + urlB + "\n" + urlA), Version: 2}, store.records["tnews"])

	require.NoError(t, topics.Unsubscribe(t.Context(), "news", urlB))
	assert.ErrorIs(t, topics.Unsubscribe(t.Context(), "news", urlB), kv.ErrNotFound)
	require.NoError(t, topics.Unsubscribe(t.Context(), "news", urlA))
	assert.False(t, store.records["tnews"].Exists())
	assert.Equal(t, []string{}, subscribers(t, topics))
	assert.NoError(t, topics.Publish(t.Context(), "news", "to nobody"))
}

func TestConcurrentSubscriptionsTakeTurnsUpToTheBound(t *testing.T) {
	topics, store := setUp()
	var callers sync.WaitGroup
	for i := range maxSubscribers {
		callers.Go(func() { assert.NoError(t, topics.Subscribe(t.Context(), "news", fmt.Sprint(urlA, i))) })
	}
	callers.Wait()
	assert.Len(t, subscribers(t, topics), maxSubscribers)
	assert.EqualValues(t, maxSubscribers, store.commits)
	assert.ErrorIs(t, topics.Subscribe(t.Context(), "news", urlB), errFull)
	assert.NoError(t, topics.Subscribe(t.Context(), "news", urlA+"0"))
}

func TestAWriteThatComesBetweenIsNotLost(t *testing.T) {
	topics, store := setUp()
	store.before = sync.OnceValue(func() error {
		store.records["tnews"] = kv.Record{Value: encode([]string{urlB}), Version: 99}
		return nil
	})
	require.NoError(t, topics.Subscribe(t.Context(), "news", urlA))
	assert.Equal(t, []string{urlB, urlA}, subscribers(t, topics))
}

func TestAnUnknownOutcomeIsNotRepeated(t *testing.T) {
	topics, store := setUp()
	store.before = func() error { return kv.ErrOutcomeUnknown }
	assert.ErrorIs(t, topics.Subscribe(t.Context(), "news", urlA), kv.ErrOutcomeUnknown)
	assert.EqualValues(t, 1, store.commits)
}

func TestARecordThatCannotBeReadIsLeftAlone(t *testing.T) {
	for value, want := range map[string]string{"\x02" + urlB: "format 2", "": "corrupt", "\x01": "corrupt"} {
		topics, store := setUp()
		store.records["tnews"] = kv.Record{Value: []byte(value), Version: 1}
		assert.ErrorContains(t, topics.Subscribe(t.Context(), "news", urlA), want)
		assert.Zero(t, store.commits)
	}
}

func TestBadRequestsAreRefusedWithTheirCause(t *testing.T) {
	topics, store := setUp()
	ctx := t.Context()
	store.limits.Value = 8
	for cause, err := range map[string]error{
		"topic must be UTF-8":   topics.Subscribe(ctx, "\xff", urlA),
		"not empty":             topics.Publish(ctx, "", "x"),
		"content must be UTF-8": topics.Publish(ctx, "news", "\xff"),
		"http://":               topics.Subscribe(ctx, "news", "ftp://a.test"),
		"--webhook-allow":       topics.Subscribe(ctx, "news", "http://10.0.0.1"),
		"--max-value-size":      topics.Subscribe(ctx, "news", urlA),
	} {
		assert.ErrorIs(t, err, kv.ErrInvalid)
		assert.ErrorContains(t, err, cause)
	}
	assert.ErrorIs(t, topics.Publish(ctx, "news", strings.Repeat("x", webhook.MaxContent+1)), kvmessage.ErrTooLarge)
	assert.Empty(t, store.records)
}
