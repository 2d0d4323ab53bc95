package journal

import (
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/host"
)

func newJournal() *Journal { return New(host.Host{}.OrReal().Clock) }

func TestOnlyTheNewestEventsAreKept(t *testing.T) {
	j := newJournal()
	require.NotNil(t, j.Events(), "JSON would say null")
	for i := range maxEvents + 1 {
		j.NoteSlave(Join, uint64(i), strconv.Itoa(i))
	}
	events := j.Events()
	require.Len(t, events, maxEvents)
	require.EqualValues(t, maxEvents, *events[0].Slave)
	require.Equal(t, "1", events[maxEvents-1].Text)
}

func TestAStormOfAbortsDoesNotPushItsCauseOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := newJournal()
		j.Note(Down, "cause")
		j.Note(Down, "cause")
		for range maxEvents {
			time.Sleep(time.Second)
			j.Note(Abort, "one")
			j.Note(Abort, "another")
		}
		events := j.Events()
		require.Len(t, events, 4)
		require.Equal(t, Event{Time: time.Now(), Kind: Abort, Text: "another", Count: maxEvents}, events[0])
		require.Equal(t, 1, events[3].Count)
	})
}

func TestWhatEventsReturnsDoesNotChange(t *testing.T) {
	j := newJournal()
	j.Note(Abort, "why")
	before := j.Events()
	j.Note(Abort, "why")
	require.Equal(t, 1, before[0].Count)
}

func TestANilJournalForgetsEverything(t *testing.T) {
	var j *Journal
	j.Note(Term, "one")
	require.Empty(t, j.Events())
}
