package simproc_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/simproc"
)

func TestTimersFollowTheDriftingClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simproc.New(simproc.Skew{Offset: time.Hour, Drift: 0.25})
		start, seen := time.Now(), p.Now()
		require.Equal(t, time.Hour, seen.Sub(start))

		fired := make(chan struct{})
		p.AfterFunc(5*time.Second, func() { close(fired) })
		<-fired
		require.Equal(t, 4*time.Second, time.Since(start).Round(time.Microsecond))
		require.GreaterOrEqual(t, p.Now().Sub(seen), 5*time.Second)
	})
}

func TestTimersWaitForTheLastPauseToEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, start := simproc.New(simproc.Skew{}), time.Now()
		time.AfterFunc(2*time.Second, p.Pause())
		time.AfterFunc(3*time.Second, p.Pause())

		fired := make(chan struct{})
		p.AfterFunc(time.Second, func() { close(fired) })
		<-fired
		require.Equal(t, 3*time.Second, time.Since(start))
	})
}

func TestAKillEndsAPause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simproc.New(simproc.Skew{})
		p.Pause()
		time.AfterFunc(time.Second, p.Kill)
		require.ErrorIs(t, p.Proceed(), simproc.ErrKilled)
	})
}
