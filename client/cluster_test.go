package client_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

var (
	leaving = body(kvmessage.Status{Moving: true, Slaves: []kvmessage.SlaveStatus{{ID: 7, State: kvmessage.SlaveLeaving}, {ID: 8}}})
	left    = body(kvmessage.Status{Slaves: []kvmessage.SlaveStatus{{ID: 8}}})
)

func TestVerifySumsItsPages(t *testing.T) {
	some := make([]kvmessage.Difference, 60)
	server := replying(
		body(kvmessage.Verification{Keys: 1000, Differing: 70, Differences: some, Next: []byte("\xffa")}),
		body(kvmessage.Verification{Next: []byte("\xffb")}),
		body(kvmessage.Verification{Keys: 500, Differing: 60, Differences: some}),
	)
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		got, err := kv.Verify(t.Context())
		require.NoError(t, err)
		assert.Equal(t, kvmessage.Verification{Keys: 1500, Differing: 130, Differences: make([]kvmessage.Difference, 100)}, got)
	})
	var afters [][]byte
	for _, req := range server.received() {
		afters = append(afters, req.Key)
	}
	assert.Equal(t, [][]byte{nil, []byte("\xffa"), []byte("\xffb")}, afters)
}

func TestVerifyFailsOnAPageThatRepeats(t *testing.T) {
	against(t, replying(body(kvmessage.Verification{Next: []byte("a")})), func(t *testing.T, kv *client.KVClient) {
		assertKind(t, client.ErrFailed, errOf(kv.Verify(t.Context())))
	})
}

func TestLeaveWaitsThroughARestartOfTheMaster(t *testing.T) {
	server := replying(success, leaving, hangUp, hangUp, hangUp, hangUp, leaving, left)
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		var slaves []int
		require.NoError(t, kv.Leave(t.Context(), 7, func(s kvmessage.Status) { slaves = append(slaves, len(s.Slaves)) }))
		assert.Equal(t, []int{2, 2, 1}, slaves)
	})
	assert.Equal(t, message{Type: kvmessage.LeaveReq, ID: "1", Message: "7"}, server.received()[0])
}

func TestLeaveFailsWhenTheMasterCallsItOff(t *testing.T) {
	in := func(state kvmessage.SlaveState) message {
		return body(kvmessage.Status{Slaves: []kvmessage.SlaveStatus{{ID: 7, State: state}}})
	}
	server := replying(success, leaving, in(kvmessage.SlaveDown), in(kvmessage.SlaveReady))
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		assertKind(t, client.ErrFailed, kv.Leave(t.Context(), 7, nil))
	})
	assert.Len(t, server.received(), 4)
}

func TestOnlyTheContextBoundsAChangeThatGoesOn(t *testing.T) {
	against(t, replying(success, leaving), func(t *testing.T, kv *client.KVClient) {
		began := time.Now()
		ctx, cancel := context.WithTimeout(t.Context(), 3*client.DefaultTimeout)
		defer cancel()
		err := kv.Leave(ctx, 7, nil)
		assertKind(t, client.ErrOutcomeUnknown, err)
		assert.ErrorIs(t, err, context.DeadlineExceeded)
		assert.Equal(t, 3*client.DefaultTimeout, time.Since(began))
	})
}

func TestAWaitEndsWhenTheMasterStaysAway(t *testing.T) {
	against(t, replying(success, hangUp), func(t *testing.T, kv *client.KVClient) {
		assertKind(t, client.ErrOutcomeUnknown, kv.Leave(t.Context(), 7, nil))
	})
}

func TestRebalanceWaitsUntilNothingMoves(t *testing.T) {
	plan := kvmessage.Rebalancing{Moved: 2, Before: 1.5, After: 1.01}
	server := replying(body(plan), leaving, left)
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		got, err := kv.Rebalance(t.Context(), nil)
		require.NoError(t, err)
		assert.Equal(t, plan, got)
	})
	assert.Len(t, server.received(), 3)
}

func TestOnlyThePreviewOfALossIsADryRun(t *testing.T) {
	server := replying(body(kvmessage.Loss{Share: 0.25}))
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		for _, call := range []func(context.Context, kvmessage.SlaveID) (kvmessage.Loss, error){kv.PreviewLoss, kv.AcceptLoss} {
			got, err := call(t.Context(), 7)
			require.NoError(t, err)
			assert.Equal(t, kvmessage.Loss{Share: 0.25}, got)
		}
	})
	assert.Equal(t, []message{
		{Type: kvmessage.AcceptLossReq, ID: "1", Message: "7", Mode: kvmessage.ModeDryRun},
		{Type: kvmessage.AcceptLossReq, ID: "2", Message: "7"},
	}, server.received())
}
