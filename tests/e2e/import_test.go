package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
)

func TestAnExportImportsAsTheSameRecords(t *testing.T) {
	t.Parallel()
	from, to := startSteady(t, 2), startSteady(t, 2)
	spaced := " lines "
	want := from.write(records{"empty": {}, "=formula": []byte("-5"), spaced: []byte("a\r\n\"é\",<b>\r"), "key": []byte("value")})
	for _, format := range []string{"csv", "xml", "jsonl"} {
		result := to.pipe([]byte(from.succeed("export", "--format", format)), "import", "-")
		require.Equal(t, "imported 4 records\n", result.Stdout, result.Stderr)
		to.requireHeld(want)
		to.write(records{"empty": nil, "=formula": nil, spaced: nil, "key": nil})
	}

	expires := time.Now().Add(time.Hour).Truncate(time.Millisecond)
	require.NoError(t, from.kv.Put(t.Context(), "z\xff", noise(largestValue), client.WithExpiry(expires)))
	for _, format := range []string{"csv", "xml"} {
		refused := from.kvclient("export", "--format", format)
		assert.Equal(t, 3, refused.Status)
		assert.Contains(t, refused.Stderr, "--format jsonl")
		requireComplaint(t, to.pipe([]byte(refused.Stdout), "import", "-"), 3, "nothing was imported", "cut short")
	}
	exported := from.succeed("export")
	require.Zero(t, to.pipe([]byte(exported), "import", "-").Status)
	assert.True(t, exported == to.succeed("export"), "the exports differ")
	record, err := to.kv.GetRecord(t.Context(), "z\xff")
	require.NoError(t, err)
	assert.Equal(t, expires.UnixMilli(), record.Expires.UnixMilli())
}

func TestAnImportChecksAllThenWritesInOrder(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2, "--max-value-size=1KiB")
	var file strings.Builder
	for i := range 9000 {
		fmt.Fprintf(&file, `{"key":"k%d","value":"%d"}`+"\n", i%3000, i)
	}
	for ending, cause := range map[string]string{
		`{"key":"k","value":7}`:                                   "must be a string",
		`{"key":"k","value":"` + strings.Repeat("v", 1025) + `"}`: "Oversized value",
	} {
		requireComplaint(t, c.pipe([]byte(file.String()+ending), "import", "-"), 3, "line 9001", cause)
		c.requireHeld(records{})
	}

	file.WriteString(`{"key":"k0","value":"gone","expires":"1970-01-01T00:00:00Z"}`)
	assert.JSONEq(t, `{"imported":9001}`, c.pipe([]byte(file.String()), "import", "-", "--json").Stdout)
	want := records{"k0": nil}
	for i := 1; i < 3000; i++ {
		want[fmt.Sprint("k", i)] = fmt.Append(nil, 6000+i)
	}
	c.requireServed(want)
}
