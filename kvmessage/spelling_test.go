package kvmessage

import (
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	roomy  = 32 << 20
	latin1 = `<?xml version="1.0" encoding="ISO-8859-1"?>`
)

var spellings = []struct {
	name, wire string
	want       KVMessage
}{
	{"compact", putXML("k", "v"), put("k", "v")},
	{"declaration", declaration + putXML("k", "v"), put("k", "v")},
	{"standalone", javaDeclaration + putXML("k", "v"), put("k", "v")},
	{"loose declaration", "<?xml version = '1.1'\nencoding='utf-8' ?>\n" + putXML("k", "v"), put("k", "v")},
	{"byte-order mark", byteOrderMark + putXML("k", "v"), put("k", "v")},
	{"byte-order mark and declaration", byteOrderMark + declaration + putXML("k", "v"), put("k", "v")},
	{"ISO-8859-1", latin1 + putXML("\xe9", "\xc3\xa9\x80&#8364;"), put("é", "Ã©\u0080€")},
	{"trailing newline", putXML("k", "v") + "\r\n", put("k", "v")},
	{"comments and instructions around", declaration + "<!-- <a> --><?p > ?>" + putXML("k", "v") + "<!----> <?xml-p?><?x?>\n", put("k", "v")},
	{"any order, indented", "<KVMessage\n type = 'putreq' >\r\n\t<Value >v</Value >\n <Key>k</Key>\n</KVMessage\n>", put("k", "v")},
	{"empty element", `<KVMessage type="putreq"><Key>k</Key><Value/></KVMessage>`, put("k", "")},
	{"empty root", `<KVMessage type="ignoreNext" />`, KVMessage{Type: IgnoreNext}},
	{"outer spaces", putXML(" k ", "\n \t"), put(" k ", "\n \t")},
	{"raw UTF-8", putXML("é", "😀\uFFFD\uFEFF\x7f"), put("é", "😀\uFFFD\uFEFF\x7f")},
	{"references", putXML("&#x1F600;&#0065;", "&lt;&gt;&amp;&quot;&apos;&amp;#xD800;>"), put("😀A", `<>&"'&#xD800;>`)},
	{"line ends", putXML("a\r\nb\rc\r\r\n", "&#13;\n&#13;&#10;<![CDATA[\r\n]]>"), put("a\nb\nc\n\n", "\r\n\r\n\n")},
	{"CDATA", putXML("<![CDATA[]]>k", "a<![CDATA[</Value></KVMessage>&#xD800;]]]>b"), put("k", "a</Value></KVMessage>&#xD800;]b")},
	{"markup within text", putXML("a<!-- </Key> &#xD800; -->b", "c<?p </Value>??>d"), put("ab", "cd")},
	{"base64", `<KVMessage type="putreq"><Key encoding='base64'> AA` + "\n\t" + `E= </Key><Value encoding="base64"/></KVMessage>`, put("\x00\x01", "")},
	{"unknown attributes", `<KVMessage xmlns:x="u" x:type="no" a="/>" b='"' type="getreq"><Key c="d">k</Key></KVMessage>`, KVMessage{Type: GetReq, Key: []byte("k")}},
	{"any type", `<KVMessage type="what&amp;ever"></KVMessage>`, KVMessage{Type: "what&ever"}},
	{"unknown children of a resp", `<KVMessage type="resp"><New><Key>k</Key></New><Entry><New/></Entry></KVMessage>`, KVMessage{Type: Resp, Entries: []Entry{{}}}},
	{"largest numbers", `<KVMessage type="ack" expires="9223372036854775807"><Ops>18446744073709551615</Ops></KVMessage>`, KVMessage{Type: Ack, Expires: 1<<63 - 1, Ops: []uint64{1<<64 - 1}}},
}

// invalidChildren are well-formed, and make any request invalid.
var invalidChildren = []string{
	`<Other/>`,
	`<key>k</key>`,
	`<x:Key>k</x:Key>`,
	`text`,
	`<Key>a</Key><Key>b</Key>`,
	`<Value/><Value/>`,
	`<Key>a<b/></Key>`,
	`<Value encoding="hex">00</Value>`,
	`<Value encoding="base64">A</Value>`,
	`<Value encoding="base64">AA==AA==</Value>`,
	`<Ops>1 x</Ops>`,
	`<Ops>18446744073709551616</Ops>`,
	`<Entry version="-1"></Entry>`,
	`<Entry expires="9223372036854775808"></Entry>`,
	`<Entry><Key>a</Key><Key>b</Key></Entry>`,
	`<Entry><Other/></Entry>`,
	`<Participant id="x"/>`,
}

var malformed = map[string]string{
	"not XML":                   "GET / HTTP/1.1\r\n",
	"DOCTYPE":                   declaration + `<!DOCTYPE KVMessage [<!ENTITY e "v">]>` + putXML("k", "&e;"),
	"control reference":         putXML("k", "&#1;"),
	"surrogate references":      putXML("k", "&#55357;&#xDE00;"),
	"surrogate in attribute":    `<KVMessage type="&#xD800;"></KVMessage>`,
	"reference past Unicode":    putXML("k", "&#x110000;"),
	"reference that overflows":  putXML("k", "&#4294967361;"),
	"unknown entity":            putXML("k", "&nbsp;"),
	"bare ampersand":            putXML("k", "a & b"),
	"bare angle":                putXML("k", "a < b"),
	"end of CDATA in text":      putXML("k", "]]>"),
	"control byte":              putXML("k", "\x00"),
	"noncharacter":              putXML("k", "\uFFFF"),
	"invalid UTF-8":             putXML("k", "\xff"),
	"invalid UTF-8 in comment":  putXML("k", "<!--\xff-->"),
	"dashes in a comment":       putXML("k", "<!-- -- -->"),
	"dashes in a first comment": "<!-- -- -->",
	"misspelled CDATA":          putXML("k", "<![cdata[v]]>"),
	"CDATA outside the root":    "<![CDATA[]]>" + putXML("k", "v"),
	"unclosed child":            `<KVMessage type="getreq"><Key>k</KVMessage>`,
	"end tag alone":             `</KVMessage>`,
	"unclosed quote":            `<KVMessage type="getreq><Key>k</Key></KVMessage>`,
	"unquoted attribute":        `<KVMessage type=getreq></KVMessage>`,
	"repeated attribute":        `<KVMessage type="getreq" type="delreq"></KVMessage>`,
	"attributes run together":   `<KVMessage type="getreq"id="1"></KVMessage>`,
	"unknown encoding":          `<?xml version="1.0" encoding="EBCDIC"?>` + putXML("k", "v"),
	"two declarations":          declaration + declaration + putXML("k", "v"),
	"half a byte-order mark":    "\xef\xbb" + putXML("k", "v"),
	"too deep":                  strings.Repeat("<a>", maxDepth+1),
}

// everySplit returns the stream cut in two at each byte, and then byte by byte.
func everySplit(stream string) (sources []io.Reader) {
	for i := range len(stream) {
		sources = append(sources, io.MultiReader(strings.NewReader(stream[:i]), strings.NewReader(stream[i:])))
	}
	return append(sources, iotest.OneByteReader(strings.NewReader(stream)))
}

func TestEveryWellFormedSpellingMeansTheSameInEverySplit(t *testing.T) {
	for _, c := range spellings {
		t.Run(c.name, func(t *testing.T) {
			for _, source := range everySplit(c.wire + c.wire) {
				r := NewReader(source, roomy)
				m := everyField()
				for range 2 {
					require.NoError(t, r.Read(&m))
					require.Equal(t, c.want, m)
				}
				require.Equal(t, io.EOF, r.Read(&m))
			}
		})
	}
}

func TestAnInvalidMessageKeepsItsAddressAndLeavesTheStreamUsable(t *testing.T) {
	cases := map[string]KVMessage{
		`<Other/>`:                                            {},
		`<KVMessage id="7"></KVMessage>`:                      {ID: "7"},
		`<KVMessage type="" id="7"></KVMessage>`:              {ID: "7"},
		`<KVMessage type="ack" id="7" floor="x"></KVMessage>`: {Type: Ack, ID: "7"},
	}
	for _, children := range invalidChildren {
		cases[`<KVMessage type="putreq" id="7">`+children+`<TPCOpId>9</TPCOpId></KVMessage>`] = KVMessage{Type: PutReq, ID: "7", TPCOpId: "9"}
	}
	for wire, want := range cases {
		r := NewReader(strings.NewReader(wire+putXML("k", "v")), roomy)
		m := everyField()
		require.ErrorIs(t, r.Read(&m), ErrFormat, wire)
		assert.Equal(t, want, m, wire)
		require.NoError(t, r.Read(&m))
		assert.Equal(t, put("k", "v"), m)
	}
}

func TestMalformedXMLIsRefusedForGoodWithoutWaitingForMore(t *testing.T) {
	for name, wire := range malformed {
		t.Run(name, func(t *testing.T) {
			for _, source := range everySplit(wire) {
				r := NewReader(io.MultiReader(source, iotest.ErrReader(errWouldBlock)), roomy)
				for range 2 {
					m := everyField()
					require.ErrorIs(t, r.Read(&m), ErrUnparseable)
					require.Zero(t, m)
				}
			}
		})
	}
}

func TestAMessageCutShortAtAnyByteIsUnparseable(t *testing.T) {
	full := everyField()
	wire := string(full.Append([]byte(declaration)))
	for _, limit := range []int{roomy, 64} {
		for n := 1; n < len(wire); n++ {
			var m KVMessage
			require.ErrorIs(t, NewReader(strings.NewReader(wire[:n]), limit).Read(&m), ErrUnparseable, wire[:n])
		}
	}
}
