package main

import (
	"errors"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tandemkv/tandem/kvmessage"
)

type entry = kvmessage.Entry

func txn(entries ...entry) message { return message{Type: kvmessage.TxnReq, Entries: entries} }

func page(entries ...entry) message {
	return message{Type: kvmessage.Resp, Message: kvmessage.Success, Entries: entries}
}

func TestFlagsBecomeConditions(t *testing.T) {
	k := []byte("k")
	putV, del := entry{Op: "put", Key: k, Value: []byte("v")}, entry{Op: "del", Key: k}
	for line, want := range map[string]message{
		"put k v --if-absent":     txn(entry{Op: "if-version", Key: k}, putV),
		"put k v --if-value -5":   txn(entry{Op: "if-value", Key: k, Value: []byte("-5")}, putV),
		"put k v --if-value=":     txn(entry{Op: "if-value", Key: k, Value: []byte{}}, putV),
		"put k v --if-version 12": txn(entry{Op: "if-version", Key: k, Version: 12}, putV),
		"put k v --ttl 30s":       txn(entry{Op: "put", Key: k, Value: []byte("v"), TTL: 30_000}),
		"del k --if-value v":      txn(entry{Op: "if-value", Key: k, Value: []byte("v")}, del),
		"del k --if-version 010":  txn(entry{Op: "if-version", Key: k, Version: 10}, del),
	} {
		assert.Equal(t, outcome{requests: []message{want}}, replying(success).run(t, strings.Fields(line)...), line)
	}
}

func TestContradictoryFlagsSendNothing(t *testing.T) {
	for _, line := range []string{
		"put k v --ttl 0", "put k v --ttl -1s", "put k v --ttl 30", "put k v --if-absent --if-value v", "put k v --if-version=",
		"del k --if-version seven", "del k --if-absent", "scan --limit 0", "scan a b", "first a b", "count a b", "txn list.json",
	} {
		got := replying().run(t, strings.Fields(line)...)
		assert.Equal(t, 2, got.status, line)
		assert.Empty(t, got.requests, line)
	}
}

func TestPrevPrintsAsGetWould(t *testing.T) {
	s := replying(page(entry{Key: []byte("k"), Value: []byte("\xff"), Version: 7, Expires: 1500}))
	assert.Equal(t, "\xff", s.run(t, "put", "k", "v", "--prev").stdout)
	assert.JSONEq(t, `{"key":"k","value_base64":"/w==","version":"7","expires":"1970-01-01T00:00:01.5Z"}`,
		s.run(t, "put", "k", "v", "--prev", "--json").stdout)

	s = scene{terminal: terminals{stdout: true}, replies: []message{page(entry{Key: []byte("k")})}}
	got := s.run(t, "put", "k", "v", "--prev")
	assert.Zero(t, got.status)
	assert.Empty(t, got.stdout)
}

func TestAWriteThatCannotBePrintedIsNotSaidToHaveFailed(t *testing.T) {
	assert.Equal(t, 4, exitStatus(failure(afterWrite(errors.New("no space left on device")))))
}

func TestAScanThatBreaksOffPrintsWhatItHadAndFails(t *testing.T) {
	first := page(entry{Key: []byte("a"), Version: 1})
	first.Key = []byte("a")
	got := replying(first, kvmessage.Failure(kvmessage.CodeFailed, "the reason")).run(t, "scan")
	assert.Equal(t, 3, got.status)
	assert.Equal(t, "a\n", got.stdout)
}

const transfer = `[{"read":"a"},{"write":{"b":"2"}},{"delete":"c"},{"commit":"commit"}]`

var readA = page(entry{Key: []byte("a"), Value: []byte("1"), Version: 7})

func TestAListCommitsOnConditionOfWhatItRead(t *testing.T) {
	got := scene{stdin: "\ufeff" + transfer, replies: []message{readA, success}}.run(t, "txn")
	assert.Zero(t, got.status, got.stderr)
	assert.JSONEq(t, `{"results":[{"op":"read","key":"a","value":"1"},{"op":"write","key":"b","value":"2"},
		{"op":"delete","key":"c","value":"ok"},{"op":"commit","key":"ok","value":"ok"}]}`, got.stdout)
	assert.Equal(t, []message{
		{Type: kvmessage.ReadReq, Entries: []entry{{Key: []byte("a")}}},
		txn(entry{Op: "if-version", Key: []byte("a"), Version: 7}, entry{Op: "put", Key: []byte("b"), Value: []byte("2")}, entry{Op: "del", Key: []byte("c")}),
	}, got.requests)
}

func TestTheExitStatusSaysHowAListEnded(t *testing.T) {
	for code, want := range map[kvmessage.Code]struct {
		status int
		reason string
	}{
		kvmessage.CodeConflict: {1, `"fail":"abort"`},
		kvmessage.CodeFailed:   {3, `"fail":"the reason"`},
		kvmessage.CodeUnknown:  {4, `"fail":"outcome unknown: the reason"`},
	} {
		got := scene{stdin: transfer, replies: []message{readA, kvmessage.Failure(code, "the reason")}}.run(t, "txn")
		assert.Equal(t, want.status, got.status, code)
		assert.Contains(t, got.stdout, want.reason)
		assert.Contains(t, got.stderr, "the reason")
	}
}

func TestAListWithAFailedReadDoesNotCommit(t *testing.T) {
	for reason, reply := range map[string]message{
		"the reason":    kvmessage.Failure(kvmessage.CodeFailed, "the reason"),
		"Oversized key": kvmessage.Failure(kvmessage.CodeTooLarge, "Oversized key"),
		"UTF-8":         page(entry{Key: []byte("a"), Value: []byte("\xff"), Version: 7}),
	} {
		got := scene{stdin: transfer, replies: []message{reply, success}}.run(t, "txn")
		assert.Equal(t, 3, got.status, reason)
		assert.Contains(t, got.stderr, reason)
		assert.Len(t, got.requests, 1, reason)
	}
}
