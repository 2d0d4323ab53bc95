package tpclog

import (
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/simdisk"
)

func TestALogCutAtEveryByteOfItsTailOpens(t *testing.T) {
	const last = 6
	f := newFixture(t, 1, largeSegment)
	var ends []int
	for n := 1; n <= last; n++ {
		f.add(numbered(n))
		ends = append(ends, f.writer.offset)
	}
	path := f.writer.segment.path
	whole := f.content(path)

	for size := segmentHeaderSize; size <= len(whole); size++ {
		// A file may have grown although its new bytes never came.
		zeroFilled := append(slices.Clone(whole[:size]), make([]byte, len(whole)-size)...)
		for _, torn := range [][]byte{whole[:size], zeroFilled} {
			intact := 0
			for intact < last && ends[intact] <= len(torn) && slices.Equal(torn[:ends[intact]], whole[:ends[intact]]) {
				intact++
			}
			f.setContent(path, torn)
			f.restart(Checkpoint{})
			f.requireNumbered(1, intact)

			f.addNumbered(intact+1, last+1)
			f.restart(Checkpoint{})
			f.requireNumbered(1, last+1)
		}
	}
}

func TestAStoredCopyOfALogDoesNotPassForItsFrames(t *testing.T) {
	other := newFixture(t, 1, largeSegment)
	other.addNumbered(1, 10)
	carrier := numbered(2)
	carrier.Writes[0].Value = other.content(other.writer.segment.path)

	f := newFixture(t, 1, largeSegment)
	f.addNumbered(1, 1)
	f.add(carrier)
	path := f.writer.segment.path
	f.setContent(path, f.content(path)[:f.writer.offset-1])
	f.restart(Checkpoint{})
	f.requireNumbered(1, 1)
}

// Each life of the log ends at a random call to the disk, which may be one of the
// rebuild's or of a new segment's. Whatever a sync or a rebuild has reported must
// outlast all later lives.
func TestNoSequenceOfCrashesLosesWhatWasReported(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		f := newFixture(t, seed, smallSegment)
		reported, checkpoint := 0, 0
		for range 12 {
			remove := f.disk.Intercept(f.faultAfter(random.IntN(25), random.IntN(3)))
			err := f.rebuild(Checkpoint{Position: uint64(checkpoint)})
			if err == nil {
				last := checkpoint + len(f.stored)
				require.GreaterOrEqual(t, last, reported, "seed %d", seed)
				f.requireNumbered(checkpoint+1, last)
				reported = last
			}
			for err == nil {
				batch := 1 + random.IntN(3)
				for i := range batch {
					f.Append(numbered(reported + 1 + i))
				}
				if _, err = f.Sync(); err == nil {
					reported += batch
				}
				if err == nil && random.IntN(8) == 0 {
					checkpoint = reported
					err = f.Cut(uint64(checkpoint))
				}
			}
			require.ErrorIs(t, err, f.expectedFailure(), "seed %d", seed)
			remove()
		}
	}
}

// faultAfter lets some calls pass, and then cuts the power, kills or fails.
func (f *fixture) faultAfter(calls, kind int) simdisk.Hook {
	return func(c simdisk.Call) error {
		if calls--; calls >= 0 {
			return nil
		}
		switch kind {
		case 0:
			f.disk.PowerCut()
		case 1:
			c.Process.Kill()
		}
		return syscall.EIO
	}
}

func (f *fixture) expectedFailure() error {
	if err := f.process.Err(); err != nil {
		return err
	}
	return syscall.EIO
}
