package main

import (
	"context"
	"fmt"
	"time"
)

const (
	soakParts = 5 // the warm-up is one more

	// diskNoise is about one log segment on each slave, at the default size.
	diskNoise = 0.05
)

// overwrites shows whether the files grow while the data does not. The warm-up lets bbolt
// split the pages that were filled in key order, and gather the free ones that it works with.
func overwrites(ctx context.Context, b *bench) error {
	part := b.soak / soakParts
	b.heading("overwrites: %s keys, %d-byte values; %d callers put for %s, after %s to warm up",
		number(b.ringKeys), b.valueSize, b.callers, b.soak, part)
	m, err := b.startMonitored(ctx)
	if err != nil {
		return err
	}
	data := newDataset(b.ringKeys, b.valueSize)
	if err := m.grow(ctx, data, 0); err != nil {
		return fmt.Errorf("loading: %w", err)
	}

	l := startLoad(ctx, b.callers, data.puts(m.kv))
	var peaks []int64
	for i := range 1 + soakParts {
		var f footprint
		rate := l.rateDuring(func() { f, err = m.observe(ctx, after(part)) })
		if err != nil {
			l.stop()
			return err
		}
		name := "peak disk use in the warm-up"
		if i > 0 {
			name = fmt.Sprint("peak disk use up to ", time.Duration(i)*part)
		}
		b.figure(name, detailed(mebibytes(f.disk), []string{number(rate) + " puts/s"}))
		peaks = append(peaks, f.disk)
	}
	b.noErrors("overwrites that failed", l.stop())
	growth := float64(peaks[soakParts])/float64(peaks[0]) - 1
	b.target("growth of disk use", percent(growth), "under "+percent(diskNoise), growth < diskNoise)
	if err := b.diskOverData(ctx, m, "disk use over the data, overwritten", peaks[soakParts]); err != nil {
		return err
	}
	return data.spotCheck(ctx, m.kv, b.callers)
}
