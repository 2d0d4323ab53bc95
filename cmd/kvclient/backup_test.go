package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tandemkv/tandem/kvmessage"
)

func TestABackupShowsProgressOnlyOnATerminal(t *testing.T) {
	snapshot := body(kvmessage.Snapshot{ID: "ID", Parts: []kvmessage.SlaveID{1}})
	s := replying(snapshot, page(entry{Key: []byte("uk"), Value: []byte("v")}), success)
	assert.Empty(t, s.run(t, "backup", t.TempDir()+"/file").stderr)

	s.terminal.stderr = true
	o := s.run(t, "backup", t.TempDir()+"/file")
	assert.Contains(t, o.stderr, "saving")
	assert.True(t, strings.HasSuffix(o.stderr, eraseLine))
	assert.Contains(t, o.stdout, "Saved 1 key")
}
