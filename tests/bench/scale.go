package main

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const (
	restartTime = 3 * time.Second

	// flatHeap allows for where the samples happen to fall between two collections.
	flatHeap = 1.25
)

// stage is the result at one size.
type stage struct {
	puts float64 // a second
	footprint
}

// scale grows one cluster through the sizes, and compares the last with the first.
func scale(ctx context.Context, b *bench) error {
	m, err := b.startMonitored(ctx)
	if err != nil {
		return err
	}
	data := newDataset(0, b.valueSize)
	var stages []stage
	for _, size := range b.sizes {
		b.heading("scale: %s keys, %d-byte values; %d callers put for at least %s and %d checkpoints",
			number(size), b.valueSize, b.callers, b.sustainFor(), b.checkpoints)
		s, err := b.atSize(ctx, m, data, size)
		if err != nil {
			return fmt.Errorf("with %s keys: %w", number(size), err)
		}
		stages = append(stages, s)
	}
	if len(stages) == 1 {
		return nil
	}
	b.heading("scale: %s keys over %s", number(data.count), number(b.sizes[0]))
	small, large := stages[0], stages[len(stages)-1]
	b.atLeast("puts, large store over small", large.puts/small.puts, 0.5)
	b.atMost("master's heap, large store over small", float64(large.masterHeap)/float64(small.masterHeap), flatHeap)
	b.atMost("slave's heap, large store over small", float64(large.slaveHeap)/float64(small.slaveHeap), flatHeap)
	return nil
}

func (b *bench) atSize(ctx context.Context, m *monitored, data *dataset, size int) (stage, error) {
	start, had, at := time.Now(), data.count, " at "+number(size)
	data.count = size
	if err := m.grow(ctx, data, had); err != nil {
		return stage{}, fmt.Errorf("loading: %w", err)
	}
	b.figure("grown in", seconds(time.Since(start)))

	l := startLoad(ctx, b.callers, data.puts(m.kv))
	s, err := b.overCheckpoints(ctx, m, l)
	var last footprint
	if err == nil {
		// Just after a checkpoint, a restart would have the least to rebuild.
		late := after(b.sustainFor() / 2)
		last, err = m.observe(ctx, func(f footprint) bool { return f.table >= s.fullestTable*3/4 || late(f) })
	}
	outcome := l.stop()
	if err != nil {
		return stage{}, err
	}
	took, err := m.restartFirstSlave(ctx)
	if err != nil {
		return stage{}, err
	}

	b.figure("puts/s", detailed(number(s.puts), []string{fmt.Sprint(s.checkpoints, " checkpoints"), "longest wait " + millis(outcome.longest)}))
	b.noErrors("puts that failed"+at, outcome)
	b.figure("peak heap of the master", mebibytes(s.masterHeap))
	b.figure("peak heap of a slave", mebibytes(s.slaveHeap))
	b.figure("the killed slave's table", detailed(mebibytes(last.table), []string{mebibytes(s.fullestTable) + " at its fullest"}))
	b.target("rebuilt and registered"+at, seconds(took), "within "+seconds(restartTime), took <= restartTime)
	if err := b.diskOverData(ctx, m, "disk use over the data"+at, s.disk); err != nil {
		return stage{}, err
	}
	return s, data.spotCheck(ctx, m.kv, b.callers)
}

// overCheckpoints measures from the end of one checkpoint to the end of another, so that
// room in the slaves' tables does not pass for speed.
func (b *bench) overCheckpoints(ctx context.Context, m *monitored, l *load) (s stage, err error) {
	if b.checkpoints > 0 {
		if err := m.warmUp(ctx); err != nil {
			return s, err
		}
	}
	long, last := after(b.sustainFor()), b.checkpoints
	s.puts = l.rateDuring(func() {
		s.footprint, err = m.observe(ctx, func(f footprint) bool {
			if long(f) {
				return f.checkpoints >= last
			}
			if b.checkpoints > 0 {
				last = max(last, f.checkpoints+1)
			}
			return false
		})
	})
	return s, err
}

// warmUp returns at the end of a checkpoint, when the master has let go of the large buffers
// of growing. Pooled ones outlast one collection, and size the heap until the next.
func (m *monitored) warmUp(ctx context.Context) error {
	grown, err := m.observe(ctx, after(0))
	if err == nil {
		_, err = m.observe(ctx, func(f footprint) bool { return f.collections >= grown.collections+2 })
	}
	if err == nil {
		_, err = m.observe(ctx, func(f footprint) bool { return f.checkpoints > 0 })
	}
	return err
}

// restartFirstSlave kills it, and returns the time from its start until the master has linked to it.
func (m *monitored) restartFirstSlave(ctx context.Context) (took time.Duration, _ error) {
	slave := m.Slaves[0]
	changes, err := m.ringChanges(ctx, func() error {
		slave.Kill()
		start := time.Now()
		if err := slave.Start(ctx); err != nil {
			return err
		}
		if _, err := slave.WaitForLine(ctx, "linked to the master"); err != nil {
			return err
		}
		took = time.Since(start)
		return m.WaitSettled(ctx)
	})
	if err == nil && changes > 0 {
		return 0, errors.New("the killed slave was evicted, and did not return with its own log alone")
	}
	return took, err
}
