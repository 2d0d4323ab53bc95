package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tandemkv/tandem/kvmessage"
)

func TestAnImportThatStopsAccountsForEveryRecord(t *testing.T) {
	// Every batch has the same keys, so each waits for the one before it.
	var file strings.Builder
	file.WriteString("key,value\n")
	for i := range 3 * importBatchRecords {
		fmt.Fprintf(&file, "k%d,v\n", i%importBatchRecords)
	}
	tried := kvmessage.Failure(kvmessage.CodeConflict, "conflict")
	refused := kvmessage.Failure(kvmessage.CodeFailed, "no replica")
	for name, c := range map[string]struct {
		replies []message
		status  int
		says    string
	}{
		"no answer to the trial": {nil, exitFailed, "nothing was imported"},
		"the first batch fails":  {[]message{tried, tried, refused}, exitFailed, "nothing was imported from standard input: no replica"},
		"a later batch fails": {[]message{tried, tried, success, refused}, exitUnknown,
			"records 1 to 2,000: written\n  records 2,001 to 4,000 (lines 2002 to 4001): not written\n  records 4,001 to 6,000: not sent\n"},
		"a batch is not answered": {[]message{tried, tried}, exitUnknown,
			"records 1 to 2,000 (lines 2 to 2001): outcome unknown (all or none)\n  records 2,001 to 6,000: not sent\n"},
	} {
		t.Run(name, func(t *testing.T) {
			o := scene{stdin: file.String(), replies: c.replies}.run(t, "import", "-")
			assert.Equal(t, c.status, o.status)
			assert.Contains(t, o.stderr, c.says)
			assert.Empty(t, o.stdout)
		})
	}
}

func TestAnImportShowsABarOnlyOnATerminal(t *testing.T) {
	tried := kvmessage.Failure(kvmessage.CodeConflict, "conflict")
	s := scene{stdin: "key,value\nk,v\n", replies: []message{tried, tried, success}}
	assert.Empty(t, s.run(t, "import", "-").stderr)

	s.terminal.stderr = true
	o := s.run(t, "import", "-")
	assert.Contains(t, o.stderr, "importing")
	assert.True(t, strings.HasSuffix(o.stderr, eraseLine))
	assert.Equal(t, "imported 1 record\n", o.stdout)
}
