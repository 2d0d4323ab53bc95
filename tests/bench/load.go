package main

import (
	"bytes"
	"cmp"
	"context"
	cryptorand "crypto/rand"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tandemkv/tandem/client"
)

// maxRequests ends a load that nothing else has ended.
const maxRequests = 1_000_000_000

// store is what Tandem and etcd have in common. No put of a load has an option.
type store interface {
	Put(ctx context.Context, key string, value []byte, _ ...client.WriteOption) error
	Get(ctx context.Context, key string) ([]byte, error)
}

// dataset is the keys of a scenario, and the printable value that all of them have.
type dataset struct {
	count int
	value []byte
	keys  string // end to end, so that the generator's collector has nothing to trace
}

const keyFormat, keySize = "user:%010d", len("user:") + 10

func newDataset(count, valueSize int) *dataset {
	var keys, value strings.Builder
	for i := range count {
		fmt.Fprintf(&keys, keyFormat, i)
	}
	for value.Len() < valueSize {
		value.WriteString(cryptorand.Text())
	}
	return &dataset{count: count, keys: keys.String(), value: []byte(value.String()[:valueSize])}
}

func (d *dataset) key(i int) string { return d.keys[i*keySize:][:keySize] }

func (d *dataset) anyKey() string { return d.key(rand.IntN(d.count)) }

// request is one call, on a key picked uniformly.
type request func(context.Context) error

func (d *dataset) puts(s store) request {
	return func(ctx context.Context) error { return s.Put(ctx, d.anyKey(), d.value) }
}

func (d *dataset) gets(s store) request {
	return func(ctx context.Context) error {
		key := d.anyKey()
		value, err := s.Get(ctx, key)
		if err == nil && !bytes.Equal(value, d.value) {
			return fmt.Errorf("%s has a value that was never written", key)
		}
		return err
	}
}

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

// throughput returns each round's requests a second, none of which may fail.
func (b *bench) throughput(ctx context.Context, do request) ([]float64, error) {
	rates := make([]float64, b.rounds)
	for i := range rates {
		l := startLoad(ctx, b.callers, do)
		rates[i] = l.rateDuring(func() { sleep(ctx, b.duration) })
		if err := cmp.Or(l.stop().first, ctx.Err()); err != nil {
			return nil, err
		}
	}
	return rates, nil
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

func median[T cmp.Ordered](values []T) T {
	return slices.Sorted(slices.Values(values))[len(values)/2]
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
