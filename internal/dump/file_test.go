package dump

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
)

func encode(t *testing.T, codec encoding.Encoding, text string) string {
	encoded, err := codec.NewEncoder().String(text)
	require.NoError(t, err)
	return encoded
}

func TestFilesAreReadAsPeopleSaveThem(t *testing.T) {
	const (
		csv = "key,value\ncafé,007\n"
		xml = "<KVStore><KVPair><Key>café</Key><Value>007</Value></KVPair></KVStore>"
	)
	for name, c := range map[string]struct{ content, note string }{
		"byte-order mark":      {content: "\ufeff" + csv},
		"UTF-16":               {content: encode(t, utf16LE, "\ufeff"+csv)},
		"UTF-16 with no mark":  {content: encode(t, utf16BE, csv)},
		"Windows-1252":         {encode(t, charmap.Windows1252, csv), "line 2: not UTF-8"},
		"CR LF and semicolons": {content: "key;value\r\ncafé;007\r\n"},
		"CR and tabs":          {content: "key\tvalue\rcafé\t007"},
		"a loose header":       {content: " VALUE , \"Key\" \n007,café\n"},
		"a title":              {"\"Our\" prices, March\nkey,value\ncafé,007\n", "line 2: this is the header"},
		"empty rows":           {content: ",,\nkey,value,\n\n,,\n \ncafé,007,\n\"\",\"\"\n"},
		"another column":       {"key,note,value\ncafé,x,007\n", `column 2, "note"`},
		"loose JSON":           {content: "\r\n { \"Value\" : \"007\", \"key\": \"caf\\u00e9\", \"version\":\"7\", \"expires\":null }\r\n\r\n"},
		"another member":       {`{"key":"café","value":"007","ttl":5}`, `"ttl"`},
		"declared Latin-1":     {content: encode(t, charmap.ISO8859_1, `<?xml version="1.0" encoding="ISO-8859-1"?>`+xml)},
		"declared UTF-16":      {content: encode(t, utf16LE, "\ufeff"+`<?xml version="1.0" encoding="UTF-16"?>`+xml)},
		"loose XML":            {content: "<!-- x -->\n<KVStore>\n <KVPair>\n  <Value>0<![CDATA[07]]></Value>\n  <Key>caf&#233;</Key>\n </KVPair>\n</KVStore>\n"},
	} {
		t.Run(name, func(t *testing.T) {
			records, notes, err := read(c.content, Options{})
			require.NoError(t, err)
			require.Len(t, records, 1)
			assert.Equal(t, Record{Key: "café", Value: []byte("007"), Line: records[0].Line}, records[0])
			if c.note == "" {
				assert.Empty(t, notes)
			} else if assert.Len(t, notes, 1) {
				assert.Contains(t, notes[0], c.note)
			}
		})
	}
}

func TestAnotherScriptNeedsItsEncodingNamed(t *testing.T) {
	content := encode(t, charmap.Windows1251, "key,value\nk,привет\n")
	var options Options
	_, _, err := read(content, options)
	require.ErrorContains(t, err, "--encoding")

	require.NoError(t, options.Encoding.Set("windows-1251"))
	records, _, err := read(content, options)
	require.NoError(t, err)
	assert.Equal(t, "привет", string(records[0].Value))
}

func TestARefusalNamesTheLineAndTheCause(t *testing.T) {
	const pair = "<KVStore>\n<KVPair><Key>k</Key>"
	for _, c := range [][2]string{
		{"a,1\nb,2\n", "line 1: there is no header"},
		{"a,1\nkey,value\n", "line 1: this may be a title or a record"},
		{"key,value,KEY\n", "line 1: two columns"},
		{"key,value\r\na,\"1\r\n2\"\r\nb,1,5\r\n", "line 4: cell 3 has no column"},
		{"key,value,\nb,1,5\n", "line 2: cell 3 has no column"},
		{"key,value\na;1\n", "line 2: the row has only 1"},
		{"key,value\n,1\n", "line 2: the key is empty"},
		{"key,value\na,\"1\nb,2\n", "line 2: a quote is never closed"},
		{"key,value\na,\"1\"2\n", "line 2: text follows a closing quote"},
		{"key,value\na, \"1\"\n", "line 2: a space comes before"},
		{"key,value\na,1\n\ufeffkey,value\n", "line 3: the header comes again"},
		{"key,value\né,1\n\xe9,2\n", "line 3: the text is not UTF-8"},
		{"key,value\n\x81,1\n", "line 2: the text is not Windows 1252"},
		{encode(t, utf16LE, "key,value\na,") + "\x00\xd8", "line 2: half of a UTF-16 character"},
		{"PK\x03\x04", "workbook"},
		{`[{"key":"k","value":"v"}]`, "line 1: this is a JSON array"},
		{"\n" + `{"key":"k","value":1.0}`, "line 2: value must be a string"},
		{"# a comment\n" + `{"key":"k","value":"v"}`, "line 1: each line must be one whole JSON object"},
		{`{"key":"k"}`, `line 1: the record has no "value"`},
		{`{"key":"k","value":"a","Value":"b"}`, `"value" twice`},
		{`{"key":"k","value":"a","value_base64":"YQ=="}`, "keep one"},
		{`{"key":"k","value_base64":"?"}`, "illegal base64"},
		{`{"key":"k","value":"\ud800"}`, "lone surrogate"},
		{`{"key":"k","value":"v","expires":"2030-01-01"}`, "line 1: expires"},
		{`{"key":"k","value":"v`, "line 1: each line must be one whole JSON object"},
		{pair + "<Value/></KVPair>", "line 2: the XML is broken or cut short"},
		{pair + "</KVPair></KVStore>", "line 2: a <KVPair> must hold"},
		{pair + "<Value><b/></Value></KVPair></KVStore>", "line 2: <b> stands within"},
		{pair + "<Value>&#55357;</Value></KVPair></KVStore>", "line 2: a reference is to half"},
		{pair + `<Value encoding="base64">YQ==</Value></KVPair></KVStore>`, "line 2: the attribute"},
		{"<KVStore/>\n<KVStore/>", "line 2: an element follows"},
		{"<!DOCTYPE x><KVStore/>", "line 1: a DOCTYPE"},
		{`<?xml version="1.0"?>`, "line 1: the root element"},
	} {
		_, _, err := read(c[0], Options{})
		assert.ErrorContains(t, err, c[1], "%q", c[0])
	}
}
