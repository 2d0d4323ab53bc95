package main

import (
	"context"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
)

func TestKeysSortAsTheirNumbersDo(t *testing.T) {
	data := newDataset(10_000_000, 1)
	assert.Equal(t, "user:0000000000", data.key(0))
	assert.Equal(t, "user:0009999999", data.key(data.count-1))
	assert.Equal(t, "u023:0000000123", data.underPrefixes().key(123))
}

// mapStore is a store for one caller, with a fault to choose.
type mapStore struct {
	values map[string][]byte
	deaf   bool
}

func (m *mapStore) Get(_ context.Context, key string) ([]byte, error) { return m.values[key], nil }

func (m *mapStore) Put(_ context.Context, key string, value []byte, _ ...client.WriteOption) error {
	if !m.deaf {
		m.values[key] = value
	}
	return nil
}

func TestChecksNoticeALostPutAndAnotherKeysValue(t *testing.T) {
	data, s := newDataset(3, 64), &mapStore{values: map[string][]byte{}}
	require.NoError(t, data.fill(t.Context(), s, 1))
	require.NoError(t, data.spotCheck(t.Context(), s, 1))
	require.NoError(t, data.check(t.Context(), s, data.key(0)), "a spot check leaves the values as they were")
	s.deaf = true
	require.Error(t, data.spotCheck(t.Context(), s, 1))
	s.values[data.key(0)] = s.values[data.key(1)]
	require.Error(t, data.check(t.Context(), s, data.key(0)))
}

func TestBatchesCoverTheNewKeysOnce(t *testing.T) {
	visits := make([]atomic.Int32, 100)
	require.NoError(t, newDataset(len(visits), 1).inBatches(t.Context(), 10, 7, func(_ context.Context, from, to int) error {
		for i := from; i < to; i++ {
			visits[i].Add(1)
		}
		return nil
	}))
	for i := range visits {
		require.EqualValues(t, min(1, i/10), visits[i].Load(), "key %d", i)
	}
}

func TestZipfianKeysAreSkewedAndScattered(t *testing.T) {
	const draws = 200_000
	counts := make([]int, 100_000)
	for i := range draws {
		counts[zipfian(float64(i)/draws, len(counts))]++
	}
	sorted := slices.Sorted(slices.Values(counts))
	first, second := sorted[len(sorted)-1], sorted[len(sorted)-2]
	assert.InDelta(t, 0.0378, float64(first)/draws, 0.0005)
	assert.InDelta(t, 1.986, float64(first)/float64(second), 0.01, "two to the power of theta")
	apart := slices.Index(counts, first) - slices.Index(counts, second)
	assert.Greater(t, max(apart, -apart), 100)
}
