package sim

import (
	"hash/crc32"
	"math"
	"math/rand/v2"
	"time"
)

// dice is a source of choices for one goroutine.
type dice struct{ *rand.Rand }

func newDice(seed uint64, purpose string) dice {
	return dice{rand.New(rand.NewPCG(seed, uint64(crc32.ChecksumIEEE([]byte(purpose)))))}
}

// fork returns dice whose use does not change what d yields next, so that the timing of
// one fault does not alter the choice of the others.
func (d dice) fork() dice { return newDice(d.Uint64(), "fork") }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func (d dice) upTo(most time.Duration) time.Duration { return time.Duration(d.Int64N(int64(most))) }

// between makes each order of magnitude as likely as the next.
func (d dice) between(least, most time.Duration) time.Duration {
	return time.Duration(float64(least) * math.Pow(float64(most)/float64(least), d.Float64()))
}

func pick[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }
