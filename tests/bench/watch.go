package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/tests/internal/harness"
)

const (
	watchers = 100

	// A round is this many times -duration. At 50,000 puts a second a checkpoint comes about
	// every 5 s and costs a tenth of that time, so rounds so short would compare where they fell.
	watchStretch = 4

	// The console asks each second, and lets a status take at most a twentieth of the time.
	consoleEvery = time.Second
	statusRest   = 20
)

// watch measures what watchers and an open console cost the writers.
func watch(ctx context.Context, b *bench) error {
	b.duration *= watchStretch
	b.heading("watch: the standard puts, without and with %d watchers that share every put and a console, rounds: %d of %s each",
		watchers, b.rounds, b.duration)
	data := newDataset(b.keys, b.valueSize).underPrefixes()
	t, err := b.startTandem(ctx, harness.EvenlySpaced(3), data)
	if err != nil {
		return err
	}
	var rates [2][]float64
	for side := range b.alternately {
		rate, err := b.watchRound(ctx, t, data, side == 1)
		if err != nil {
			return err
		}
		rates[side] = append(rates[side], rate)
	}
	lost := 1 - b.sideBySide("puts", [2]string{"alone", "watched"}, rates)
	b.target("puts lost to watchers and console", percent(lost), "under 15%", lost < 0.15)
	return nil
}

// prefix returns what the watcher of key i follows.
func prefix(i int) string { return fmt.Sprintf("u%03d:", i%watchers) }

// underPrefixes deals the keys out among the watchers.
func (d *dataset) underPrefixes() *dataset {
	prefixes := make([]string, watchers)
	for i := range prefixes {
		prefixes[i] = prefix(i)
	}
	return &dataset{count: d.count, value: d.value, prefixes: prefixes}
}

// watchRound returns the puts a second. It begins with a new master, since one that has had
// watchers goes on keeping changes for a while, which would slow the round without them.
func (b *bench) watchRound(ctx context.Context, t *tandem, data *dataset, watched bool) (float64, error) {
	if err := t.restartMaster(ctx); err != nil {
		return 0, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var a audience
	if watched {
		if err := a.gather(ctx, t, b.connections); err != nil {
			return 0, err
		}
	}
	l := startLoad(ctx, b.callers, func(ctx context.Context) error {
		i := rand.IntN(data.count)
		a.due[i%watchers].Add(1)
		return data.put(ctx, t.kv, data.key(i))
	})
	sleep(ctx, b.duration/5) // to warm up
	rate := l.rateDuring(func() { sleep(ctx, b.duration) })
	err := cmp.Or(l.stop().first, ctx.Err())
	if watched && err == nil {
		err = harness.Until(ctx, a.upToDate)
	}
	cancel()
	return rate, errors.Join(a.tasks.Wait(), err)
}

// audience is the watchers and the console.
type audience struct {
	due, seen [watchers]atomic.Int64
	tasks     errgroup.Group
}

// gather starts them all, to run until ctx ends.
func (a *audience) gather(ctx context.Context, t *tandem, connections int) error {
	kv, err := t.NewClient(t.Master.Addr, client.WithConnections(connections))
	if err != nil {
		return err
	}
	var all [watchers]*client.Watcher
	for i := range all {
		if all[i], err = kv.Watch(ctx, prefix(i)); err != nil {
			return err
		}
	}
	repeat := func(step func() error) {
		a.tasks.Go(func() error {
			for {
				if err := step(); errors.Is(err, context.Canceled) {
					return nil
				} else if err != nil {
					return err
				}
			}
		})
	}
	for i, watcher := range all {
		repeat(func() error {
			event, err := watcher.Next(ctx)
			if event.Gap {
				return fmt.Errorf("the watcher of %s has a gap", prefix(i))
			}
			a.seen[i].Add(int64(len(event.Changes)))
			return err
		})
	}
	for path, rest := range map[string]time.Duration{"/v1/status": statusRest, "/v1/events": 0, "/metrics": 0} {
		repeat(func() error {
			start := time.Now()
			_, err := fetch(ctx, "http://"+t.Master.HTTP+path)
			took := time.Since(start)
			sleep(ctx, max(consoleEvery, rest*took)-took)
			return err
		})
	}
	return nil
}

func (a *audience) upToDate(context.Context) error {
	for i := range watchers {
		if due, seen := a.due[i].Load(), a.seen[i].Load(); seen != due {
			return fmt.Errorf("the watcher of %s has seen %d of %d changes", prefix(i), seen, due)
		}
	}
	return nil
}
