package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tandemkv/tandem/internal/buildinfo"
	"github.com/tandemkv/tandem/kvmessage"
)

func put(key, value string) message {
	return message{Type: kvmessage.PutReq, Key: []byte(key), Value: []byte(value)}
}

func TestCommandLinesBecomeRequests(t *testing.T) {
	for line, want := range map[string]message{
		"put k v":                       put("k", "v"),
		"put k":                         put("k", " \x00\xff\r\n"),
		"put k -":                       put("k", "-"),
		"put k -5":                      put("k", "-5"),
		"put -1 -.5e3 --timeout 1m":     put("-1", "-.5e3"),
		"--timeout 1m put --json k -5":  put("k", "-5"),
		"--json put k --timeout=1m -5":  put("k", "-5"),
		"put -5 -- --json":              put("-5", "--json"),
		"put -- k --json":               put("k", "--json"),
		"del k":                         {Type: kvmessage.DelReq, Key: []byte("k")},
		"restore --abandon":             {Type: kvmessage.RestoreEndReq, Body: `{"id":"","abandon":true}`},
		"ignore-next":                   {Type: kvmessage.IgnoreNext},
		"ignore-next --slave 0":         {Type: kvmessage.IgnoreNext, Message: "0"},
		"ignore-next --slave 0x10":      {Type: kvmessage.IgnoreNext, Message: "16"},
		"ignore-next --slave -1 --json": {Type: kvmessage.IgnoreNext, Message: "18446744073709551615"},
	} {
		got := scene{stdin: " \x00\xff\r\n", replies: []message{success}}.run(t, strings.Fields(line)...)
		assert.Equal(t, outcome{requests: []message{want}}, got, line)
	}
}

func TestAnEmptyOperandIsAnEmptyValue(t *testing.T) {
	got := scene{stdin: "unread", replies: []message{success}}.run(t, "put", "k", "")
	assert.Equal(t, []message{put("k", "")}, got.requests)
}

func TestEndlessInputIsRefusedAndNotCutShort(t *testing.T) {
	got := scene{stdin: strings.Repeat("v", maxInput+1)}.run(t, "put", "k")
	assert.Equal(t, outcome{status: exitFailed, stderr: "kvclient: Oversized value: standard input has more than 16 MiB\n"}, got)
}

func TestGetAddsANewlineOnlyOnATerminal(t *testing.T) {
	s := replying(value("\xff\r\nv"))
	assert.Equal(t, "\xff\r\nv", s.run(t, "get", "k").stdout)
	s.terminal.stdout = true
	got := s.run(t, "get", "k", "--local")
	assert.Equal(t, "\xff\r\nv\n", got.stdout)
	assert.Equal(t, []message{{Type: kvmessage.GetReq, Mode: kvmessage.ModeLocal, Key: []byte("k")}}, got.requests)
}

func TestGetAsJSONLosesNoByte(t *testing.T) {
	assert.JSONEq(t, `{"key":"k","value":""}`, replying(value("")).run(t, "get", "k", "--json").stdout)
	assert.JSONEq(t, `{"key_base64":"/g==","value_base64":"/w=="}`, replying(value("\xff")).run(t, "get", "\xfe", "--json").stdout)
}

func TestTheExitStatusSaysHowAWriteEnded(t *testing.T) {
	for code, want := range map[kvmessage.Code]int{
		kvmessage.CodeNotFound: 1,
		kvmessage.CodeConflict: 1,
		kvmessage.CodeTooLarge: 3,
		kvmessage.CodeInvalid:  3,
		kvmessage.CodeFailed:   3,
		kvmessage.CodeUnknown:  4,
	} {
		got := replying(kvmessage.Failure(code, "the reason")).run(t, "del", "k")
		assert.Equal(t, want, got.status, code)
		assert.Contains(t, got.stderr, "the reason")
		assert.Empty(t, got.stdout)
	}
}

func TestALostReplyLeavesOnlyAWriteUnknown(t *testing.T) {
	got := replying().run(t, "put", "k", "v")
	assert.Equal(t, 4, got.status)
	assert.Contains(t, got.stderr, "outcome unknown")
	assert.Equal(t, 3, replying().run(t, "get", "k").status)
}

func TestWrongUsageSendsNothing(t *testing.T) {
	for _, line := range []string{
		"putt k v", "put", "put k v w", "put k -v", "put k -5 --timeout", "get", "get k --nope", "del", "status now",
		"get k --timeout soon", "get k --timeout -1s", "get k --addr nowhere", "get k --addr=",
		"leave", "leave seven", "accept-loss seven", "ignore-next --slave seven", "ignore-next --slave=", "-5",
		"restore", "restore --abandon file", "restore --abandon --check",
	} {
		got := replying().run(t, strings.Fields(line)...)
		assert.Equal(t, 2, got.status, line)
		assert.Contains(t, got.stderr, "--help", line)
		assert.Empty(t, got.stdout, line)
		assert.Empty(t, got.requests, line)
	}
}

func TestTheProgramDescribesItself(t *testing.T) {
	assert.Contains(t, replying().run(t, "--version").stdout, buildinfo.Version())
	assert.Contains(t, replying().run(t, "completion", "bash").stdout, "__start_kvclient")
	for _, cmd := range new(app).rootCommand().Commands() {
		assert.Contains(t, replying().run(t, cmd.Name(), "--help").stdout, "Examples:\n  kvclient "+cmd.Name())
	}
}
