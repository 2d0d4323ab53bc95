package client_test

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

func TestNewRefusesBadSettings(t *testing.T) {
	for _, addrs := range [][]string{nil, {""}, {"host"}, {"host:"}, {"a:1", "http://b:1"}} {
		assert.ErrorContains(t, errOf(client.New(addrs)), "HOST:PORT", "%q", addrs)
	}
	for _, option := range []client.Option{client.WithTimeout(0), client.WithConnections(0), client.WithDialer(nil)} {
		assert.Error(t, errOf(client.New([]string{"a:1"}, option)))
	}
}

func TestEachCallSendsItsRequest(t *testing.T) {
	server := replying(value([]byte("v")), value([]byte{}), success)
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		got, err := kv.Get(t.Context(), "k")
		require.NoError(t, err)
		assert.Equal(t, []byte("v"), got)
		got, err = kv.GetLocal(t.Context(), "k")
		require.NoError(t, err)
		assert.Equal(t, []byte{}, got)
		require.NoError(t, kv.Put(t.Context(), "\xff\x00", []byte(" \r\n")))
		require.NoError(t, kv.Put(t.Context(), "k", nil))
		require.NoError(t, kv.Del(t.Context(), "k"))
		require.NoError(t, kv.IgnoreNext(t.Context()))
		require.NoError(t, kv.IgnoreNextAt(t.Context(), 1<<63))
	})
	k := []byte("k")
	assert.Equal(t, []message{
		{ID: "1", Type: kvmessage.GetReq, Key: k},
		{ID: "2", Type: kvmessage.GetReq, Key: k, Mode: kvmessage.ModeLocal},
		{ID: "3", Type: kvmessage.PutReq, Key: []byte("\xff\x00"), Value: []byte(" \r\n")},
		{ID: "4", Type: kvmessage.PutReq, Key: k, Value: []byte{}},
		{ID: "5", Type: kvmessage.DelReq, Key: k},
		{ID: "6", Type: kvmessage.IgnoreNext},
		{ID: "7", Type: kvmessage.IgnoreNext, Message: "9223372036854775808"},
	}, server.received())
}

func TestEachCodeHasItsOwnErrorInTheServersWords(t *testing.T) {
	for code, want := range map[kvmessage.Code]error{
		kvmessage.CodeNotFound: client.ErrNotFound,
		kvmessage.CodeTooLarge: client.ErrTooLarge,
		kvmessage.CodeInvalid:  client.ErrInvalid,
		kvmessage.CodeConflict: client.ErrConflict,
		kvmessage.CodeFailed:   client.ErrFailed,
		kvmessage.CodeUnknown:  client.ErrOutcomeUnknown,
		"from-a-newer-server":  client.ErrOutcomeUnknown,
	} {
		server := replying(kvmessage.Failure(code, kvmessage.UnknownErrorPrefix+"the reason"))
		against(t, server, func(t *testing.T, kv *client.KVClient) {
			err := kv.Del(t.Context(), "k")
			assertKind(t, want, err)
			assert.ErrorContains(t, err, "the reason")
			assert.NotContains(t, err.Error(), kvmessage.UnknownErrorPrefix)
		})
		assert.Len(t, server.received(), 1, "a server's answer is final")
	}
}

func TestAnUnexpectedReplyIsNeverSuccess(t *testing.T) {
	for _, reply := range []message{{Type: kvmessage.Ready, TPCOpId: "1"}, {Type: kvmessage.Resp, Message: kvmessage.IOError}} {
		against(t, replying(reply), func(t *testing.T, kv *client.KVClient) {
			assertKind(t, client.ErrOutcomeUnknown, kv.Put(t.Context(), "k", nil))
			assertKind(t, client.ErrOutcomeUnknown, kv.Leave(t.Context(), 7, nil))
			assertKind(t, client.ErrFailed, errOf(kv.Get(t.Context(), "k")))
			assertKind(t, client.ErrFailed, errOf(kv.Status(t.Context())))
		})
	}
}

func TestWhatNoServerAcceptsIsNotSent(t *testing.T) {
	server := replying(success)
	against(t, server, func(t *testing.T, kv *client.KVClient) {
		huge := make([]byte, 16<<20+1)
		assertKind(t, client.ErrInvalid, kv.Put(t.Context(), "", nil))
		assertKind(t, client.ErrInvalid, errOf(kv.Locate(t.Context(), "")))
		assertKind(t, client.ErrTooLarge, kv.Put(t.Context(), "k", huge))
		assertKind(t, client.ErrTooLarge, kv.Del(t.Context(), string(huge)))
	})
	assert.Zero(t, server.connections())
}

func TestTheClientImportsNoServerCode(t *testing.T) {
	const module = "github.com/tandemkv/tandem/"
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	require.NoError(t, err)
	for _, path := range strings.Fields(string(out)) {
		if ours, ok := strings.CutPrefix(path, module); ok {
			assert.Contains(t, []string{
				"client", "kvmessage", "internal/pipeline", "internal/outbox", "internal/spare", "internal/tlsconn", "internal/kv", "internal/backupfile",
			}, ours)
		}
	}
}
