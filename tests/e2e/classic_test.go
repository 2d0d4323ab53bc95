package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const unparseable = "XML Error: Received unparseable message"

func TestClassicRepliesAreExact(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	addr := c.Master.Addr
	require.Equal(t,
		`<?xml version="1.0" encoding="UTF-8"?><KVMessage type="resp"><Message>Success</Message></KVMessage>`,
		exchange(t, addr, `<?xml version="1.0" encoding="UTF-8"?><KVMessage type="putreq"><Key>k</Key><Value>v</Value></KVMessage>`))
	require.Equal(t,
		`<?xml version="1.0" encoding="UTF-8"?><KVMessage type="resp"><Key>k</Key><Value>v</Value></KVMessage>`,
		exchange(t, addr, getreq("k")))
	require.Equal(t, resp("Success"), exchange(t, addr, delreq("k")))
	require.Equal(t, resp("Does not exist"), exchange(t, addr, getreq("k")))
	require.Equal(t, resp("Does not exist"), exchange(t, addr, delreq("k")))
}

func TestAClassicReplyIsASCIIText(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	const key, value = "é", " ]]> <&> é 🚲 \r\n\t "
	c.write(records{key: []byte(value), "control": {1}, "invalid": {0xff}})

	text := exchange(t, c.Master.Addr, getreq(key))
	assert.Regexp(t, `^[\t\n -~]*$`, text)
	assert.NotContains(t, text, "CDATA")
	assert.Equal(t, &content{Text: key}, parse(t, text).Key)
	assert.Equal(t, &content{Text: value}, parse(t, text).Value)

	for _, key := range []string{"control", "invalid"} {
		text := exchange(t, c.Master.Addr, getreq(key))
		assert.Regexp(t, `^\Q`+resp(`\EUnknown Error: [^<]+\Q`)+`\E$`, text)
		assert.NotContains(t, text, "outcome unknown")
	}
}

func TestEverySpellingOfARequestMeansTheSame(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	const put = `<KVMessage type="putreq"><Key>k</Key><Value>v</Value></KVMessage>`
	for name, spelling := range map[string]struct{ request, value string }{
		"no declaration":     {put, "v"},
		"children reversed":  {message("putreq", element("Value", "v"), element("Key", "k")), "v"},
		"indentation":        {declaration + "\n<KVMessage type=\"putreq\">\r\n  <Key>k</Key>\n\t<Value>v</Value>\n</KVMessage>", "v"},
		"standalone":         {`<?xml version="1.0" encoding="UTF-8" standalone="no"?>` + put, "v"},
		"single quotes":      {`<?xml version='1.0' encoding='utf-8'?><KVMessage type = 'putreq' ><Key >k</Key ><Value>v</Value></KVMessage >`, "v"},
		"trailing newline":   {putreq("k", "v") + "\n", "v"},
		"empty element":      {message("putreq", element("Key", "k"), "<Value/>"), ""},
		"CDATA":              {putreq("<![CDATA[k]]>", "a<![CDATA[</KVMessage>&amp;]]>b"), "a</KVMessage>&amp;b"},
		"comments":           {declaration + "<!-- </KVMessage> -->" + strings.Replace(put, ">v<", ">a<!-- > -->b<", 1) + "<!-- end -->", "ab"},
		"byte-order mark":    {"\uFEFF" + putreq("k", "v"), "v"},
		"ISO-8859-1":         {`<?xml version="1.0" encoding="ISO-8859-1"?>` + strings.Replace(put, ">v<", ">caf\xe9<", 1), "café"},
		"references":         {putreq("&#107;", "&lt;&gt;&amp;&quot;&apos;&#13;&#x1F6B2;"), "<>&\"'\r🚲"},
		"line ends":          {putreq("k", "a\r\nb\rc"), "a\nb\nc"},
		"outer spaces":       {putreq("k", " \n v \t"), " \n v \t"},
		"nothing but spaces": {putreq("k", "  "), "  "},
		"every byte escaped": {putreq("k", strings.Repeat("&quot;", largestValue)), strings.Repeat(`"`, largestValue)},
	} {
		t.Run(name, func(t *testing.T) {
			c := c.in(t)
			c.write(records{"k": []byte("before")})
			require.Equal(t, resp("Success"), exchange(t, c.Master.Addr, spelling.request))
			c.requireServed(records{"k": []byte(spelling.value)})
		})
	}
}

func TestBadInputGetsItsErrorAndChangesNothing(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	want := c.write(records{"k": []byte("before")})
	const incorrect = "Message format incorrect"
	longKey := strings.Repeat("k", largestKey+1)
	for name, bad := range map[string]struct{ request, text string }{
		"put of a long key":     {putreq(longKey, "v"), "Oversized key"},
		"get of a long key":     {getreq(longKey), "Oversized key"},
		"del of a long key":     {delreq(longKey), "Oversized key"},
		"long value":            {putreq("k", strings.Repeat("v", largestValue+1)), "Oversized value"},
		"value past any bound":  {putreq("k", strings.Repeat("v", 16*largestValue)), "Oversized value"},
		"empty key":             {putreq("", "v"), incorrect},
		"put without a key":     {message("putreq", element("Value", "v")), incorrect},
		"put without a value":   {message("putreq", element("Key", "k")), incorrect},
		"get without a key":     {message("getreq"), incorrect},
		"del without a key":     {message("delreq"), incorrect},
		"unknown type":          {message("frobnicate", element("Key", "k")), incorrect},
		"a reply":               {resp("Success"), incorrect},
		"no type":               {"<KVMessage><Key>k</Key></KVMessage>", incorrect},
		"another root":          {`<Other type="delreq"><Key>k</Key></Other>`, incorrect},
		"bad base64":            {message("putreq", element("Key", "k"), `<Value encoding="base64">*</Value>`), incorrect},
		"cut short":             {strings.TrimSuffix(putreq("k", "v"), ">"), unparseable},
		"not XML":               {"GET / HTTP/1.0\r\n\r\n", unparseable},
		"mismatched tags":       {message("putreq", "<Key>k</Value><Value>v</Key>"), unparseable},
		"DOCTYPE":               {`<!DOCTYPE KVMessage [<!ENTITY e "v">]><KVMessage type="putreq"><Key>k</Key><Value>&e;</Value></KVMessage>`, unparseable},
		"forbidden reference":   {putreq("k", "&#1;"), unparseable},
		"undeclared entity":     {putreq("k", "&nbsp;"), unparseable},
		"invalid UTF-8":         {putreq("k", "\xff"), unparseable},
		"raw control character": {putreq("k", "\x01"), unparseable},
	} {
		t.Run(name, func(t *testing.T) {
			assert.Equal(t, resp(bad.text), exchange(t, c.Master.Addr, bad.request))
		})
	}
	c.requireHeld(want)
}

func TestAnXMLErrorClosesTheConnection(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	s := dial(t, c.Master.Addr)
	s.send(putreq("first", "v"), putreq("second", "&#1;"), putreq("third", "v"))
	require.Equal(t, resp("Success")+resp(unparseable), s.rest())
	c.requireHeld(records{"first": []byte("v"), "second": nil, "third": nil})
}

func TestAClassicClientNeedNotHurryOrHalfClose(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	require.Empty(t, exchange(t, c.Master.Addr), "a connection that sends nothing is normal")

	slow := dial(t, c.Master.Addr)
	for _, b := range []byte(putreq("k", "é")) {
		slow.send(string([]byte{b}))
		c.requireServed(records{"other": nil})
	}
	require.Equal(t, "Success", slow.receive().Message)
	c.requireServed(records{"k": []byte("é")})
}

func TestAnUnparseableRegistrationIsRefused(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	before := c.status()
	for _, text := range []string{" ", "nonsense", "7", "7@", "@127.0.0.1:1", "x@127.0.0.1:1", "7@127.0.0.1", "7@127.0.0.1:port", "18446744073709551616@127.0.0.1:1"} {
		assert.Equal(t, resp("Registration Error: Received unparseable slave information"),
			exchange(t, c.Master.Registration, message("register", element("Message", text))), "%q", text)
	}
	assert.Equal(t, resp("Message format incorrect"), exchange(t, c.Master.Registration, message("register")))
	assert.Equal(t, resp(unparseable), exchange(t, c.Master.Registration, "<KVMessage"))
	assert.Equal(t, before.Epoch, c.status().Epoch)
}

func ignored(id fmt.Stringer) string {
	return fmt.Sprintf("IgnoreNext Error: SlaveServer %s has ignored this 2PC request during the first phase", id)
}

func TestIgnoreNextAbortsOneWrite(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	key := c.keyOn(c.Slaves[2], "k") // whose successor has a lower ID
	primary, successor := c.Slaves[2], c.Slaves[0]
	byPrimary := fmt.Sprintf("@%s:=%s", primary.ID, ignored(primary.ID))
	bySuccessor := fmt.Sprintf("@%s:=%s", successor.ID, ignored(successor.ID))
	want := c.write(records{key: []byte("before")})

	require.Equal(t, resp("Success"), exchange(t, successor.Addr, message("ignoreNext")))
	c.requireHeld(want) // reads do not use it up
	require.Equal(t, resp(bySuccessor), exchange(t, c.Master.Addr, putreq(key, "ignored")))
	c.requireHeld(want)

	require.Equal(t, resp("Success"), exchange(t, successor.Addr, message("ignoreNext")))
	require.Equal(t, resp("Success"), exchange(t, primary.Addr, message("ignoreNext")))
	require.Equal(t, byPrimary+"\n"+bySuccessor, parse(t, exchange(t, c.Master.Addr, delreq(key))).Message)
	c.requireHeld(want)

	c.requireHeld(c.write(records{key: []byte("after")}))
}

func TestCopyingDoesNotUseUpIgnoreNext(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	want := c.write(numbered("key", 100))
	heir := c.Slaves[0]
	require.Equal(t, resp("Success"), exchange(t, heir.Addr, message("ignoreNext")))
	c.leave(c.Slaves[1])
	c.requireHeld(want)
	require.ErrorContains(t, c.kv.Put(t.Context(), "k", []byte("v")), ignored(heir.ID))
}
