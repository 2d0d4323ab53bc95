package main

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// maxRequests ends a load that nothing else has ended.
const maxRequests = 1_000_000_000

// request is one call, or the few that make one operation.
type request func(context.Context) error

// forEach shares the numbers below n among callers, and stops at the first error.
func forEach(ctx context.Context, n, callers int, do func(ctx context.Context, i int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	var next atomic.Int64
	for range callers {
		group.Go(func() error {
			for i := int(next.Add(1) - 1); i < n; i = int(next.Add(1) - 1) {
				if err := do(ctx, i); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}

// load is callers that each make one request after another.
type load struct {
	done     atomic.Int64
	stopping atomic.Bool
	callers  sync.WaitGroup

	mu      sync.Mutex
	outcome outcome
}

// outcome is how a load went.
type outcome struct {
	longest  time.Duration // that a caller waited from one success to the next
	failures int
	first    error
}

func startLoad(ctx context.Context, callers int, do request) *load {
	l := new(load)
	for range callers {
		l.callers.Go(func() { l.call(ctx, maxRequests/callers, do) })
	}
	return l
}

// call is one caller. It does not stop on a failure, so that a pause which is
// still going on is measured to its end.
func (l *load) call(ctx context.Context, limit int, do request) {
	var mine outcome
	succeeded := time.Now()
	for i := 0; i < limit && ctx.Err() == nil; i++ {
		if err := do(ctx); err != nil {
			mine.failures++
			mine.first = cmp.Or(mine.first, err)
			if time.Since(succeeded) > longestOutage {
				break
			}
			sleep(ctx, retryAfter)
			continue
		}
		l.done.Add(1)
		now := time.Now()
		mine.longest, succeeded = max(mine.longest, now.Sub(succeeded)), now
		if l.stopping.Load() {
			break
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.outcome.longest = max(l.outcome.longest, mine.longest, time.Since(succeeded))
	l.outcome.failures += mine.failures
	l.outcome.first = cmp.Or(l.outcome.first, mine.first)
}

const (
	retryAfter    = 5 * time.Millisecond
	longestOutage = 30 * time.Second // after which a caller gives up
)

func (l *load) stop() outcome {
	l.stopping.Store(true)
	l.callers.Wait()
	return l.outcome
}

// rateDuring returns the successes a second for as long as wait takes.
func (l *load) rateDuring(wait func()) float64 {
	start, before := time.Now(), l.done.Load()
	wait()
	return float64(l.done.Load()-before) / time.Since(start).Seconds()
}

// round returns one round's requests a second, none of which may fail.
func (b *bench) round(ctx context.Context, do request) (float64, error) {
	l := startLoad(ctx, b.callers, do)
	rate := l.rateDuring(func() { sleep(ctx, b.duration) })
	return rate, cmp.Or(l.stop().first, ctx.Err())
}

// throughput returns each round's requests a second.
func (b *bench) throughput(ctx context.Context, do request) (rates []float64, err error) {
	rates = make([]float64, b.rounds)
	for i := range rates {
		if rates[i], err = b.round(ctx, do); err != nil {
			return nil, err
		}
	}
	return rates, nil
}

// throughputAndTail also returns the 99th percentile of the times in each round.
func (b *bench) throughputAndTail(ctx context.Context, do request) (rates []float64, tails []time.Duration, _ error) {
	for range b.rounds {
		var mu sync.Mutex
		var times []time.Duration
		rate, err := b.round(ctx, func(ctx context.Context) error {
			start := time.Now()
			err := do(ctx)
			took := time.Since(start)
			mu.Lock()
			defer mu.Unlock()
			times = append(times, took)
			return err
		})
		if err != nil {
			return nil, nil, err
		}
		rates, tails = append(rates, rate), append(tails, percentile(times, 99))
	}
	return rates, tails, nil
}

// latency returns each round's median time for a lone caller's request.
func (b *bench) latency(ctx context.Context, do request) ([]time.Duration, error) {
	medians := make([]time.Duration, b.rounds)
	for i := range medians {
		var times []time.Duration
		for total := time.Duration(0); total < b.duration && len(times) < maxRequests; {
			start := time.Now()
			if err := do(ctx); err != nil {
				return nil, err
			}
			took := time.Since(start)
			times, total = append(times, took), total+took
		}
		medians[i] = median(times)
	}
	return medians, nil
}

func median[T cmp.Ordered](values []T) T { return percentile(values, 50) }

func percentile[T cmp.Ordered](values []T, p int) T {
	return slices.Sorted(slices.Values(values))[len(values)*p/100]
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
