package kvmessage

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAppendWritesTheCompactForm(t *testing.T) {
	for want, m := range map[string]KVMessage{
		`<KVMessage type="ping"></KVMessage>`:                              {Type: "ping"},
		`<KVMessage type="getreq"><Key>k</Key></KVMessage>`:                {Type: GetReq, Key: []byte("k")},
		`<KVMessage type="putreq"><Key>k</Key><Value></Value></KVMessage>`: put("k", ""),
		`<KVMessage type="resp" id="&#34;&#10;&lt;"></KVMessage>`:          {Type: Resp, ID: "\"\n<"},

		`<KVMessage type="resp"><Message>&#65533;&#65533;</Message></KVMessage>`: {Type: Resp, Message: "\x01\xff"},

		"<KVMessage type=\"putreq\"><Key>&#233;&#128512;</Key><Value> &lt;&amp;&gt;\"&#13;\n\t</Value></KVMessage>": put("é😀", " <&>\"\r\n\t"),

		`<KVMessage type="putreq"><Key encoding="base64">AA==</Key><Value encoding="base64">/w==</Value></KVMessage>`: put("\x00", "\xff"),

		`<KVMessage type="t" id="i" code="failed" mode="local" version="1" expires="-2" position="3" floor="4">` +
			`<Key>k</Key><Value>v</Value><Message>m</Message><TPCOpId>o</TPCOpId><Ops>7 8 9</Ops>` +
			`<Participant id="42" admitted="3" position="1200"/><Participant/>` +
			`<Entry version="7" expires="9"><Key>a</Key><Value>b</Value></Entry><Entry><Key>c</Key></Entry>` +
			`<Body>{"a":1}</Body></KVMessage>`: everyField(),
	} {
		assert.Equal(t, "before"+want, string(m.Append([]byte("before"))))
	}
}

func TestAppendChoosesBase64WhenEscapesCostFarMore(t *testing.T) {
	for value, want := range map[string]bool{
		"日本語":                                      false,
		strings.Repeat("日本語", 100):                 true,
		strings.Repeat("&", 100):                   true,
		strings.Repeat("if a < b { return }", 100): false,
	} {
		m := put("k", value)
		assert.Equal(t, want, bytes.Contains(m.Append(nil), []byte("base64")), value)
	}
}

func TestAClassicReplyHasTheDeclarationAndNothingBeyondTheTable(t *testing.T) {
	m := everyField()
	m.Value = []byte(strings.Repeat("é\r", 100))
	wire, err := m.AppendClassic(nil)
	require.NoError(t, err)
	assert.Equal(t, `<?xml version="1.0" encoding="UTF-8"?><KVMessage type="t"><Key>k</Key><Value>`+
		strings.Repeat("&#233;&#13;", 100)+`</Value><Message>m</Message><TPCOpId>o</TPCOpId></KVMessage>`, string(wire))
}

func TestAClassicReplyRefusesWhatXMLCannotCarry(t *testing.T) {
	for _, bad := range []string{"\x00", "a\x1f", "\xff", "\xc3", "\uFFFE", "\uFFFF", "\xed\xa0\x80"} {
		for _, m := range []KVMessage{put(bad, "v"), put("k", bad)} {
			wire, err := m.AppendClassic([]byte("before"))
			require.Error(t, err, "%q", bad)
			assert.Equal(t, "before", string(wire))
		}
	}
}

func TestMaxSizeAdmitsTheLargestKeyAndValueFullyEscaped(t *testing.T) {
	const maxKey, maxValue = 4 << 10, 64 << 10
	for _, escape := range []string{"&quot;", "&#127;", "&#x7F;"} {
		wire := javaDeclaration + putXML(strings.Repeat(escape, maxKey), strings.Repeat(escape, maxValue))
		var m KVMessage
		require.NoError(t, NewReader(strings.NewReader(wire), MaxSize(maxKey, maxValue)).Read(&m))
		assert.Len(t, m.Key, maxKey)
		assert.Len(t, m.Value, maxValue)
	}
}

func TestPlainPrefixAgreesWithIsPlainOnEveryPairOfBytes(t *testing.T) {
	for pair := range 1 << 16 {
		for _, at := range []int{0, 3, 7, 15} {
			p := bytes.Repeat([]byte("a"), 19)
			p[at], p[at+1] = byte(pair), byte(pair>>8)
			want := slices.IndexFunc(append(p, 0), func(c byte) bool { return !isPlain(c) })
			if got := plainPrefix(p); got != want {
				require.Equal(t, want, got, "%q", p)
			}
		}
	}
}

func TestValidateWantsJustTheChildrenOfTheTable(t *testing.T) {
	k, empty := []byte("k"), []byte{}
	for _, m := range []KVMessage{
		{Type: GetReq, Key: k},
		{Type: PutReq, Key: k, Value: empty},
		{Type: PutReq, Key: k, Value: k, TPCOpId: "1"},
		{Type: DelReq, Key: k},
		{Type: DelReq, Key: k, TPCOpId: "1"},
		{Type: Commit, TPCOpId: "1"},
		{Type: Abort, TPCOpId: "1"},
		{Type: Abort, TPCOpId: "1", Message: "why"},
		{Type: Register, Message: "1@h:1"},
		{Type: IgnoreNext},
		{Type: IgnoreNext, ID: "1", Message: "42"},
		{Type: StatusReq},
	} {
		assert.NoError(t, m.Validate(), "%s", m.Append(nil))
	}
	for _, m := range []KVMessage{
		{Type: GetReq},
		{Type: GetReq, Key: empty},
		{Type: GetReq, Key: k, Value: empty},
		{Type: GetReq, Key: k, TPCOpId: "1"},
		{Type: GetReq, Key: k, Entries: []Entry{{}}},
		{Type: PutReq, Key: k},
		{Type: PutReq, Value: k},
		{Type: PutReq, Key: k, Value: k, Message: "m"},
		{Type: DelReq, Key: k, Value: k},
		{Type: Commit},
		{Type: Abort, TPCOpId: "1", Key: k},
		{Type: Register},
		{Type: IgnoreNext, Key: k},
		{Type: IgnoreNext, Message: "42"},
	} {
		assert.ErrorIs(t, m.Validate(), ErrFormat, "%s", m.Append(nil))
	}
}

func put(key, value string) KVMessage {
	return KVMessage{Type: PutReq, Key: []byte(key), Value: []byte(value)}
}

// putXML takes the key and value as they are to be written.
func putXML(key, value string) string {
	return `<KVMessage type="putreq"><Key>` + key + `</Key><Value>` + value + `</Value></KVMessage>`
}

func everyField() KVMessage {
	return KVMessage{
		Type: "t", ID: "i", Code: CodeFailed, Mode: ModeLocal, Version: 1, Expires: -2, Position: 3, Floor: 4,
		Key: []byte("k"), Value: []byte("v"), Message: "m", TPCOpId: "o", Ops: []uint64{7, 8, 9},
		Participants: []Participant{{ID: 42, Admitted: 3, Position: 1200}, {}},
		Entries:      []Entry{{Version: 7, Expires: 9, Key: []byte("a"), Value: []byte("b")}, {Key: []byte("c")}},
		Body:         `{"a":1}`,
	}
}
