package client_test

import (
	"context"
	"strconv"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
)

func TestManyCallersShareTheConnections(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server := &mock{answer: func(req message) message { return value(req.Key) }}
		kv := connect(t, []*mock{server}, client.WithConnections(4))
		var callers sync.WaitGroup
		for i := range 256 {
			callers.Go(func() {
				for j := range 10 {
					key := strconv.Itoa(10*i + j)
					got, err := kv.Get(t.Context(), key)
					assert.NoError(t, err)
					assert.Equal(t, key, string(got))
				}
			})
		}
		callers.Wait()
		assert.Equal(t, 4, server.connections())
	})
}

func TestAWriteIsNeverSentTwice(t *testing.T) {
	for name, write := range map[string]func(context.Context, *client.KVClient) error{
		"put":         func(ctx context.Context, kv *client.KVClient) error { return kv.Put(ctx, "k", nil) },
		"del":         func(ctx context.Context, kv *client.KVClient) error { return kv.Del(ctx, "k") },
		"ignore-next": func(ctx context.Context, kv *client.KVClient) error { return kv.IgnoreNext(ctx) },
		"leave":       func(ctx context.Context, kv *client.KVClient) error { return kv.Leave(ctx, 7, nil) },
		"rebalance":   func(ctx context.Context, kv *client.KVClient) error { return errOf(kv.Rebalance(ctx, nil)) },
		"accept-loss": func(ctx context.Context, kv *client.KVClient) error { return errOf(kv.AcceptLoss(ctx, 7)) },
	} {
		for _, fault := range []message{hangUp, silence} {
			server := replying(fault, success)
			against(t, server, func(t *testing.T, kv *client.KVClient) {
				assertKind(t, client.ErrOutcomeUnknown, write(t.Context(), kv))
			})
			assert.Len(t, server.received(), 1, "%s after %s", name, fault.Type)
		}
	}
}

func TestAReadIsRetriedOnANewConnection(t *testing.T) {
	against(t, replying(hangUp, hangUp, value([]byte("v"))), func(t *testing.T, kv *client.KVClient) {
		assert.NoError(t, errOf(kv.Get(t.Context(), "k")))
	})
}

func TestAReadIsNotRetriedForEver(t *testing.T) {
	server := replying(hangUp)
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		assertKind(t, client.ErrFailed, errOf(kv.Get(t.Context(), "k")))
	})
	assert.Len(t, server.received(), 3)
}

func TestWritesFailWhileTheServerIsDownAndResumeAfterwards(t *testing.T) {
	server := replying(success)
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		require.NoError(t, kv.Put(t.Context(), "k", nil))
		server.setDown(true)
		err := kv.Put(t.Context(), "k", nil)
		assertKind(t, client.ErrFailed, err)
		assert.ErrorIs(t, err, syscall.ECONNREFUSED)
		assert.EqualError(t, err, "cannot reach a:1 (connection refused): check the address, and that the server is running")
		server.setDown(false)
		assert.NoError(t, kv.Put(t.Context(), "k", nil))
	})
	assert.Len(t, server.received(), 2)
}

func TestAWriteGetsPastDeadAddresses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		kv := connect(t, []*mock{{blackHole: true}, {down: true}, replying(success)}, client.WithTimeout(time.Second))
		assert.NoError(t, kv.Put(t.Context(), "k", nil))
	})
}

func TestAWriteThatFindsNoConnectionInTimeHasFailed(t *testing.T) {
	against(t, &mock{blackHole: true}, func(t *testing.T, kv *client.KVClient) {
		began := time.Now()
		err := kv.Put(t.Context(), "k", nil)
		assertKind(t, client.ErrFailed, err)
		assert.ErrorIs(t, err, context.DeadlineExceeded)
		assert.LessOrEqual(t, time.Since(began), client.DefaultTimeout)
	})
}

func TestASilentServerIsGivenUpAtTheEarlierDeadline(t *testing.T) {
	for _, patience := range []time.Duration{time.Second, time.Hour} {
		synctest.Test(t, func(t *testing.T) {
			server := replying(silence, success)
			kv := connect(t, []*mock{server})
			ctx, cancel := context.WithTimeout(t.Context(), patience)
			defer cancel()
			began := time.Now()
			err := errOf(kv.Get(ctx, "k"))
			assertKind(t, client.ErrFailed, err)
			assert.ErrorIs(t, err, context.DeadlineExceeded)
			assert.Equal(t, min(patience, client.DefaultTimeout), time.Since(began))
			assert.NoError(t, kv.Put(t.Context(), "k", nil))
			assert.Equal(t, 2, server.connections())
		})
	}
}

// inBackground starts a put, and returns once it is waiting.
func inBackground(ctx context.Context, kv *client.KVClient) <-chan error {
	result := make(chan error, 1)
	go func() { result <- kv.Put(ctx, "k", nil) }()
	synctest.Wait()
	return result
}

func TestOneSlowCallDoesNotCostTheConnection(t *testing.T) {
	server := replying(silence, success)
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		slow := inBackground(t.Context(), kv)
		require.NoError(t, kv.Put(t.Context(), "k", nil))
		assertKind(t, client.ErrOutcomeUnknown, <-slow)
		require.NoError(t, kv.Put(t.Context(), "k", nil))
	})
	assert.Equal(t, 1, server.connections())
}

func TestACancelledWriteIsUnknownOnlyIfItWasSent(t *testing.T) {
	server := replying(silence, success)
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		ctx, cancel := context.WithCancelCause(t.Context())
		sent := inBackground(ctx, kv)
		cancel(assert.AnError)
		err := <-sent
		assertKind(t, client.ErrOutcomeUnknown, err)
		assert.ErrorIs(t, err, context.Canceled)

		err = kv.Put(ctx, "k", nil)
		assertKind(t, client.ErrFailed, err)
		assert.ErrorIs(t, err, context.Canceled)
		require.NoError(t, kv.Put(t.Context(), "k", nil))
	})
	assert.Len(t, server.received(), 2)
	assert.Equal(t, 1, server.connections())
}

func TestCloseEndsCallsInProgress(t *testing.T) {
	for server, want := range map[*mock]error{replying(silence): client.ErrOutcomeUnknown, {blackHole: true}: client.ErrFailed} {
		against(t, server, func(t *testing.T, kv *client.KVClient) {
			began := time.Now()
			result := inBackground(t.Context(), kv)
			require.NoError(t, kv.Close())
			assertKind(t, want, <-result)
			err := kv.Put(t.Context(), "k", nil)
			assertKind(t, client.ErrFailed, err)
			assert.EqualError(t, err, "the client is closed")
			assert.Zero(t, time.Since(began))
		})
	}
}
