package topics

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

type ear struct{ heard []string }

func (e *ear) Hear(_, content string) bool {
	e.heard = append(e.heard, content)
	return true
}

func TestListenersHearOnlyTheirTopicsAndLeaveNothingBehind(t *testing.T) {
	var a audience
	var first, second ear
	a.Listen("news", &first)
	a.Listen("news", &second)
	assert.Equal(t, 2, a.tell("news", "both"))
	assert.Zero(t, a.tell("sport", "neither"))
	a.Ignore("news", &first)
	assert.Equal(t, 1, a.tell("news", "second"))
	a.Ignore("news", &second)

	assert.Equal(t, []string{"both"}, first.heard)
	assert.Equal(t, []string{"both", "second"}, second.heard)
	assert.Empty(t, a.listeners)
}
