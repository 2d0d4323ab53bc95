package main

import (
	"bytes"
	"cmp"
	"context"
	cryptorand "crypto/rand"
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/tandemkv/tandem/client"
)

const (
	prefixSize = len("user:")
	keySize    = prefixSize + 10

	batchBytes      = 1 << 20
	batchesInFlight = 4

	spotChecks = 5000
)

// store is what Tandem, etcd and Redis have in common. No put of a load has an option.
type store interface {
	Put(ctx context.Context, key string, value []byte, _ ...client.WriteOption) error
	Get(ctx context.Context, key string) ([]byte, error)
}

// dataset is the keys of a scenario, and their printable values. They are made on demand, so
// that their count costs no memory.
type dataset struct {
	count    int
	value    []byte   // but for its start
	prefixes []string // of prefixSize bytes; the keys take them in turn
}

func newDataset(count, valueSize int) *dataset {
	var value strings.Builder
	for value.Len() < valueSize {
		value.WriteString(cryptorand.Text())
	}
	return &dataset{count: count, value: []byte(value.String()[:valueSize]), prefixes: []string{"user:"}}
}

// key avoids fmt, since the generator shares its processors with what it measures.
func (d *dataset) key(i int) string {
	var key [keySize]byte
	copy(key[:], d.prefixes[i%len(d.prefixes)])
	for at := keySize - 1; at >= prefixSize; at-- {
		key[at], i = '0'+byte(i%10), i/10
	}
	return string(key[:])
}

// valueOf begins a value with its key, if that fits, so that another key's does not pass for it.
func (d *dataset) valueOf(key string) []byte {
	value := bytes.Clone(d.value)
	copy(value, d.label(key))
	return value
}

func (d *dataset) label(key string) string {
	if len(key) > len(d.value) {
		return ""
	}
	return key
}

// has compares a value with valueOf, without making that.
func (d *dataset) has(key string, value []byte) bool {
	label := d.label(key)
	return len(value) == len(d.value) && string(value[:len(label)]) == label && bytes.Equal(value[len(label):], d.value[len(label):])
}

func (d *dataset) put(ctx context.Context, s store, key string) error {
	return s.Put(ctx, key, d.valueOf(key))
}

func (d *dataset) anyKey() string { return d.key(rand.IntN(d.count)) }

func (d *dataset) puts(s store) request {
	return func(ctx context.Context) error { return d.put(ctx, s, d.anyKey()) }
}

func (d *dataset) gets(s store) request {
	return func(ctx context.Context) error { return d.check(ctx, s, d.anyKey()) }
}

func (d *dataset) check(ctx context.Context, s store, key string) error {
	value, err := s.Get(ctx, key)
	if err == nil && !d.has(key, value) {
		return fmt.Errorf("%s does not have the value last written", key)
	}
	return err
}

// workload is a kind of request that any store can be given.
type workload struct {
	name string
	on   func(store) request
}

func (d *dataset) putsAndGets() []workload { return []workload{{"puts", d.puts}, {"gets", d.gets}} }

// fill puts every key, one at a time for each caller.
func (d *dataset) fill(ctx context.Context, s store, callers int) error {
	return forEach(ctx, d.count, callers, func(ctx context.Context, i int) error { return d.put(ctx, s, d.key(i)) })
}

// inBatches hands write the keys from first on, in order, a few batches at a time.
func (d *dataset) inBatches(ctx context.Context, first, mostKeys int, write func(ctx context.Context, from, to int) error) error {
	size := max(1, min(mostKeys, batchBytes/(keySize+len(d.value))))
	return forEach(ctx, (d.count-first+size-1)/size, batchesInFlight, func(ctx context.Context, batch int) error {
		from := first + batch*size
		return write(ctx, from, min(from+size, d.count))
	})
}

// spotCheck reads some keys back after a load of puts. Those write what was there before,
// so it also changes each key, to see that a put has an effect.
func (d *dataset) spotCheck(ctx context.Context, s store, callers int) error {
	n, other := min(spotChecks, d.count), newDataset(0, len(d.value))
	return forEach(ctx, n, callers, func(ctx context.Context, i int) error {
		key := d.key(i * (d.count / n))
		return cmp.Or(d.check(ctx, s, key), other.put(ctx, s, key), other.check(ctx, s, key), d.put(ctx, s, key))
	})
}
