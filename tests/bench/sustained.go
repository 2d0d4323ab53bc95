package main

import (
	"cmp"
	"context"
	"slices"
	"time"
)

// sustainedRounds makes a minute of the default rounds.
const sustainedRounds = 12

// sustained keeps up the puts without a break, so that work which a store postpones falls due.
func sustained(ctx context.Context, b *bench) error {
	b.heading("sustained: %s keys, %d-byte values, %d callers put for %s", number(b.keys), b.valueSize, b.callers, b.sustainFor())
	data := newDataset(b.keys, b.valueSize)
	rates := map[string]float64{}
	err := b.onEach(ctx, data, func(s system) error {
		var windows []float64
		l := startLoad(ctx, b.callers, data.puts(s.kv))
		rates[s.name] = l.rateDuring(func() {
			for range sustainedRounds {
				windows = append(windows, l.rateDuring(func() { sleep(ctx, b.duration) }))
			}
		})
		outcome := l.stop()
		if err := cmp.Or(outcome.first, ctx.Err()); err != nil {
			return err
		}
		b.figure(s.name+": puts/s", detailed(number(rates[s.name]), []string{
			"slowest " + b.duration.String() + " " + number(slices.Min(windows)),
			"fastest " + number(slices.Max(windows)),
			"longest wait " + millis(outcome.longest),
		}))
		return data.spotCheck(ctx, s.kv, b.callers)
	})
	if err == nil {
		b.overPeers("sustained puts", rates)
	}
	return err
}

func (s settings) sustainFor() time.Duration { return sustainedRounds * s.duration }
