package main

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tandemkv/tandem/kvmessage"
)

func TestWatchPrintsALineForEachChangeAndGap(t *testing.T) {
	o := replying(
		message{Type: kvmessage.Resp, Position: 1},
		message{Type: kvmessage.Resp, Position: 2, Ops: []uint64{3}, Entries: []kvmessage.Entry{
			{Key: []byte("k1"), Value: []byte{}, Version: 7},
			{Key: []byte("k2"), Version: 8},
			{Key: []byte("k\xff"), Value: []byte{0xff}, Version: 9},
		}},
		message{Type: kvmessage.Resp, Position: 9, Mode: kvmessage.ModeGap},
		kvmessage.Failure(kvmessage.CodeInvalid, kvmessage.FormatIncorrect),
	).run(t, "watch", "k")
	assert.Equal(t, `{"op":"put","key":"k1","value":"","version":"7"}
{"op":"del","key":"k2","version":"8"}
{"op":"put","key_base64":"a/8=","value_base64":"/w==","version":"9"}
{"op":"gap"}
`, o.stdout)
	assert.Equal(t, exitFailed, o.status)
	assert.Equal(t, message{Type: kvmessage.WatchReq, Key: []byte("k")}, o.requests[0])
}

func TestWatchFailsIfItCannotBeEstablished(t *testing.T) {
	o := replying().run(t, "watch")
	assert.Equal(t, exitFailed, o.status)
	assert.NotContains(t, o.stderr, "watching")
}
