package strictjson

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestOnlyStringsThatDecodeExactlyPass(t *testing.T) {
	for _, doc := range []string{`"\ud83d\ude00"`, `"\\ud800"`, `"\ufffd�"`, `"\u0000\""`, `"` + strings.Repeat("[", 99) + `"`} {
		require.NoError(t, Check([]byte(doc)), doc)
	}
	for _, doc := range []string{`"\ud800"`, `"\udc00\ud800"`, `"\ud800\u0041"`, `"\ud800\n"`, `{"\\\uDFFF":1}`, `"\ud83d\ude00\ude00"`} {
		require.ErrorContains(t, Check([]byte(doc)), "lone surrogate", doc)
	}
	for _, doc := range []string{"", "{", "1 2", "\"\xff\"", "\"\xed\xa0\x80\"", `"\u12"`} {
		require.ErrorIs(t, Check([]byte(doc)), ErrSyntax, doc)
	}
}

func TestASyntaxErrorGivesItsPlace(t *testing.T) {
	for doc, place := range map[string]string{
		"": "line 1, offset 0:", "[1,\n 2,\n x]": "line 3, offset 9:", "[1,\n": "line 2, offset 4:", "[1}": "line 1, offset 2:",
		"\"a\n\"": "line 1, offset 2:", "\n\"\ufffd\xff\"": "line 2, offset 5:", strings.Repeat("[", 33) + strings.Repeat("]", 33): "line 1, offset 32:",
	} {
		require.ErrorContains(t, Check([]byte(doc)), place, "%q", doc)
	}
}

func TestNestingIsBounded(t *testing.T) {
	nested := func(n int) []byte { return []byte(strings.Repeat("[", n) + strings.Repeat("]", n)) }
	require.NoError(t, Check(nested(MaxDepth)))
	require.ErrorContains(t, Check(nested(MaxDepth+1)), "nested")
}

func FuzzPartsAreThoseOfEncodingJSON(f *testing.F) {
	for _, doc := range []string{` [ ] `, `{}`, `[1, "a,]\"\\", [2,{"b":[]}] ,null]`, `{"a:" : {"b":1,"c":2}, "":"}"}`} {
		f.Add([]byte(doc))
	}
	f.Fuzz(func(t *testing.T, doc []byte) {
		if Check(doc) != nil {
			return
		}
		if elements, err := Array(doc, len(doc), "it"); kind(doc) == "an array" {
			var want []json.RawMessage
			require.NoError(t, err)
			require.NoError(t, json.Unmarshal(doc, &want))
			require.Equal(t, want, append([]json.RawMessage{}, elements...))
		}
		if members, err := Object(doc, len(doc), "it"); err == nil {
			var want map[string]json.RawMessage
			require.NoError(t, json.Unmarshal(doc, &want))
			require.Equal(t, want, members)
		} else if kind(doc) == "an object" {
			require.ErrorContains(t, err, "twice")
		}
	})
}
