package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"
)

// sustainedRounds makes a minute of the default rounds.
const sustainedRounds = 12

// sustained gives each system a minute of puts.
func sustained(ctx context.Context, b *bench) error {
	b.heading("sustained: %s keys, %d-byte values, %d callers put for %s", number(b.keys), b.valueSize, b.callers, b.sustainFor())
	data := newDataset(b.keys, b.valueSize)
	rates := map[string]float64{}
	err := b.onEach(ctx, data, func(s system) (err error) {
		rates[s.name], err = b.sustain(ctx, s, data)
		return err
	})
	if err == nil {
		b.overPeers("sustained puts", rates)
	}
	return err
}

// sustain keeps up the puts without a break, so that work which a store postpones falls due.
func (b *bench) sustain(ctx context.Context, s system, data *dataset) (float64, error) {
	var windows []float64
	l := startLoad(ctx, b.callers, data.puts(s.kv))
	rate := l.rateDuring(func() {
		for range sustainedRounds {
			windows = append(windows, l.rateDuring(func() { sleep(ctx, b.duration) }))
		}
	})
	outcome := l.stop()
	if err := cmp.Or(outcome.first, ctx.Err()); err != nil {
		return 0, fmt.Errorf("sustained puts: %w", err)
	}
	b.figure(s.name+": puts/s over "+b.sustainFor().String(), detailed(number(rate), []string{
		"slowest " + b.duration.String() + " " + number(slices.Min(windows)),
		"fastest " + number(slices.Max(windows)),
		"longest wait " + millis(outcome.longest),
	}))
	return rate, data.spotCheck(ctx, s.kv, b.callers)
}

func (s settings) sustainFor() time.Duration { return sustainedRounds * s.duration }
