package dump

import (
	"bytes"
	"flag"
	"io"
	"os"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// TestMain fixes the seed. Give -rapid.seed for another.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func read(content string, options Options) (records []Record, notes []string, err error) {
	f, err := Open(io.NewSectionReader(strings.NewReader(content), 0, int64(len(content))), options)
	if err != nil {
		return nil, nil, err
	}
	for r, err := range f.Records() {
		if err != nil {
			return nil, nil, err
		}
		records = append(records, r)
	}
	return records, f.Notes(), nil
}

// awkward makes strings of the pieces that mean something to a format, and of any others.
func awkward(least int) *rapid.Generator[string] {
	meaningful := rapid.SampledFrom([]string{
		"key", "value", "\ufeffkey", ",", ";", "\t", `"`, "'", "=", "+", "-", "@", " ", "\u00a0", "\r", "\n", "\r\n", "007",
		"<", "&", "]]>", "&#xD800;", `\`, `\ud800`, "{", "\ufeff", "\ufffd", "\uffff", "\u2028", "\x00", "\xff", "é", "😀",
	})
	pieces := rapid.OneOf(meaningful, meaningful, rapid.StringN(1, 8, -1))
	return rapid.Map(rapid.SliceOfN(pieces, least, 4), func(p []string) string { return strings.Join(p, "") })
}

func TestWhatIsWrittenIsReadBackExactly(t *testing.T) {
	carries := map[Format]func(string) bool{
		JSONL: func(string) bool { return true },
		CSV:   utf8.ValidString,
		XML: func(s string) bool {
			return utf8.ValidString(s) && !strings.ContainsAny(s, "\ufffe\uffff") &&
				!strings.ContainsFunc(s, func(r rune) bool { return r < ' ' && !strings.ContainsRune("\t\r\n", r) })
		},
	}
	for format, carried := range carries {
		t.Run(string(format), rapid.MakeCheck(func(t *rapid.T) {
			var file bytes.Buffer
			var want []Record
			w := NewWriter(&file, format)
			for range rapid.IntRange(0, 100).Draw(t, "records") {
				r := Record{Key: awkward(1).Draw(t, "key"), Value: []byte(awkward(0).Draw(t, "value"))}
				if format == JSONL && rapid.Bool().Draw(t, "expiring") {
					r.Expires = time.UnixMilli(rapid.Int64Range(1, lastExpiry.UnixMilli()).Draw(t, "expires")).UTC()
				}
				if err := w.Write(r); carried(r.Key) && carried(string(r.Value)) {
					require.NoError(t, err)
					want = append(want, r)
				} else {
					require.ErrorContains(t, err, "--format jsonl")
				}
			}
			require.NoError(t, w.Close())
			got, notes, err := read(file.String(), Options{})
			require.NoError(t, err)
			require.Empty(t, notes)
			for i := range got {
				got[i].Line = 0
			}
			require.Equal(t, want, got)
		}))
	}
}

func TestRecordsSpanReads(t *testing.T) {
	value := strings.Repeat("😀\"\r\né", window/2)
	for format := range layouts {
		var file strings.Builder
		w := NewWriter(&file, format)
		require.NoError(t, w.Write(Record{Key: "k", Value: []byte(value)}))
		require.NoError(t, w.Close())
		got, _, err := read(file.String(), Options{})
		require.NoError(t, err)
		require.True(t, value == string(got[0].Value), format)
	}
}

func TestAnAbandonedFileCannotBeRead(t *testing.T) {
	for format := range layouts {
		for records := range 2 {
			var file strings.Builder
			w := NewWriter(&file, format)
			for range records {
				require.NoError(t, w.Write(Record{Key: "k"}))
			}
			require.NoError(t, w.Abandon())
			_, _, err := read(file.String(), Options{})
			require.Error(t, err, file.String())
		}
	}
}

func TestCSVKeepsFormulasAsText(t *testing.T) {
	var file strings.Builder
	w := NewWriter(&file, CSV)
	for _, value := range []string{"=1+1", "+1", "-1", "@A1", " =1", "'=1", "'tis"} {
		require.NoError(t, w.Write(Record{Key: "=k", Value: []byte(value)}))
	}
	require.NoError(t, w.Close())
	require.Equal(t, "key,value\n'=k,'=1+1\n'=k,'+1\n'=k,'-1\n'=k,'@A1\n'=k,' =1\n'=k,''=1\n'=k,'tis\n", file.String())
}
