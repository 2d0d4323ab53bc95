package main

import (
	"context"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestKeysSortAsTheirNumbersDo(t *testing.T) {
	data := newDataset(10_000_000, 1)
	assert.Equal(t, "user:0000000000", data.key(0))
	assert.Equal(t, "user:0009999999", data.key(data.count-1))
	assert.Equal(t, "u023:0000000123", data.underPrefixes().key(123))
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
