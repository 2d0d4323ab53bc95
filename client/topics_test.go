package client_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

func TestTopicCallsSendTheTopicAsKey(t *testing.T) {
	const url = "http://a.test/"
	server := replying(success, success, success, body([]string{url}))
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		require.NoError(t, kv.Subscribe(t.Context(), "news", url))
		require.NoError(t, kv.Publish(t.Context(), "news", ""))
		require.NoError(t, kv.Unsubscribe(t.Context(), "news", url))
		urls, err := kv.Subscribers(t.Context(), "news")
		require.NoError(t, err)
		assert.Equal(t, []string{url}, urls)

		sent := server.received()
		for i := range sent {
			sent[i].ID = ""
		}
		assert.Equal(t, []message{
			{Type: "subscribe", Key: []byte("news"), Value: []byte(url)},
			{Type: "publish", Key: []byte("news"), Value: []byte{}},
			{Type: "unsubscribe", Key: []byte("news"), Value: []byte(url)},
			{Type: "subscribers", Key: []byte("news")},
		}, sent)
	})
}

func TestAPublishIsNeverSentTwice(t *testing.T) {
	server := replying(hangUp, success)
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		assertKind(t, client.ErrOutcomeUnknown, kv.Publish(t.Context(), "news", "x"))
		assert.Len(t, server.received(), 1)
	})
}

func TestTopicErrorsSpeakOfTopics(t *testing.T) {
	server := replying(kvmessage.Failure(kvmessage.CodeNotFound, kvmessage.DoesNotExist))
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		assertKind(t, client.ErrInvalid, kv.Publish(t.Context(), "", "x"))
		assertKind(t, client.ErrInvalid, errOf(kv.Subscribers(t.Context(), "")))
		err := kv.Unsubscribe(t.Context(), "news", "http://a.test/")
		assertKind(t, client.ErrNotFound, err)
		assert.ErrorContains(t, err, "no such subscriber")
	})
}
