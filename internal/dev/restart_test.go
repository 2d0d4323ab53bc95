package dev

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestRestartsSlowDownUntilAServerStaysUp(t *testing.T) {
	var b backoff
	assert.Equal(t, firstDelay, b.after(0))
	assert.Equal(t, 2*firstDelay, b.after(time.Second))
	for range 100 {
		b.after(0)
	}
	assert.Equal(t, longestDelay, b.after(0))
	assert.Equal(t, firstDelay, b.after(steadyAfter))
}
