package main

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// failingUntil returns a request that takes a millisecond, and fails during an outage.
func failingUntil(end time.Time) request {
	return func(context.Context) error {
		time.Sleep(time.Millisecond)
		if time.Now().Before(end) {
			return errors.New("down")
		}
		return nil
	}
}

func TestThroughputCountsEveryCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := bench{settings: settings{callers: 4, rounds: 1, duration: time.Second}}
		rates, err := b.throughput(t.Context(), failingUntil(time.Now()))
		require.NoError(t, err)
		assert.InDelta(t, 4000, rates[0], 4)
	})
}

func TestARoundWithAFailureHasNoThroughput(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := bench{settings: settings{callers: 4, rounds: 1, duration: time.Second}}
		_, err := b.throughput(t.Context(), failingUntil(time.Now().Add(2*time.Millisecond)))
		assert.EqualError(t, err, "down")
	})
}

func TestAPauseIsMeasuredAcrossRetriesAndPastTheEndOfTheRound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := startLoad(t.Context(), 2, failingUntil(time.Now().Add(2*time.Second)))
		assert.InDelta(t, 2, l.stop().longest.Seconds(), 0.01)
	})
}

func TestALoadGivesUpOnAStoreThatStaysDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := startLoad(t.Context(), 2, failingUntil(time.Now().Add(time.Hour)))
		assert.InDelta(t, longestOutage.Seconds(), l.stop().longest.Seconds(), 0.01)
	})
}

func TestForEachVisitsEveryNumberOnce(t *testing.T) {
	visits := make([]atomic.Int32, 1000)
	require.NoError(t, forEach(t.Context(), len(visits), 7, func(_ context.Context, i int) error {
		visits[i].Add(1)
		return nil
	}))
	for i := range visits {
		require.EqualValues(t, 1, visits[i].Load())
	}
}

func TestTheTailIsTheSlowestHundredth(t *testing.T) {
	for every, want := range map[int]time.Duration{50: 9 * time.Millisecond, 200: time.Millisecond} {
		synctest.Test(t, func(t *testing.T) {
			b, calls := bench{settings: settings{callers: 1, rounds: 1, duration: time.Second}}, 0
			_, tails, err := b.throughputAndTail(t.Context(), func(context.Context) error {
				time.Sleep(time.Millisecond)
				if calls++; calls%every == 0 {
					time.Sleep(8 * time.Millisecond)
				}
				return nil
			})
			require.NoError(t, err)
			assert.Equal(t, want, tails[0])
		})
	}
}
