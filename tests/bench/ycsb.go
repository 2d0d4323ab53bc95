package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"math"
	"math/rand/v2"
)

// mix is one of YCSB's core workloads. What does not write only reads.
type mix struct {
	name      string
	writes    float64 // the share of the operations
	readFirst bool    // a write follows a plain read of its key, and nothing ties the two
}

var mixes = []mix{{"A", 0.5, false}, {"B", 0.05, false}, {"C", 0, false}, {"F", 0.5, true}}

// ycsb has shorter rounds than the rest, since there are twelve figures to take.
func ycsb(ctx context.Context, b *bench) error {
	b.duration = b.duration * 2 / 5
	b.heading("ycsb: Zipfian; %s", b.standardLoad())
	data := newDataset(b.keys, b.valueSize)
	medians := map[mix]map[string]float64{}
	for _, m := range mixes {
		medians[m] = map[string]float64{}
	}
	err := b.onEach(ctx, data, func(s system) error {
		for _, m := range mixes {
			rates, err := b.throughput(ctx, m.on(s.kv, data))
			if err != nil {
				return fmt.Errorf("mix %s: %w", m.name, err)
			}
			b.figure(s.name+": mix "+m.name+", operations/s", rounds(rates, number))
			medians[m][s.name] = median(rates)
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, m := range mixes {
		b.overPeers("mix "+m.name, medians[m])
	}
	return nil
}

func (m mix) on(s store, data *dataset) request {
	return func(ctx context.Context) error {
		key, writes := data.key(zipfian(rand.Float64(), data.count)), rand.Float64() < m.writes
		if !writes || m.readFirst {
			if err := data.check(ctx, s, key); err != nil || !writes {
				return err
			}
		}
		return data.put(ctx, s, key)
	}
}

// Like YCSB's scrambled generator, zipfian draws among a fixed, vast number of ranks and
// hashes them onto the keys. So the popular keys lie apart, and are as popular at any size.
const (
	zipfTheta = 0.99
	zipfRanks = 1e10
	zipfZeta  = 26.46902820178302 // the sum of 1/rank^theta over all ranks
)

var (
	zipfZetaOfTwo = 1 + math.Pow(2, -zipfTheta)
	zipfEta       = (1 - math.Pow(2/zipfRanks, 1-zipfTheta)) / (1 - zipfZetaOfTwo/zipfZeta)
)

// zipfian turns u, uniform in [0, 1), into a number below n. The method is that of Gray and
// others, in "Quickly Generating Billion-Record Synthetic Databases".
func zipfian(u float64, n int) int {
	var rank uint64
	switch {
	case u*zipfZeta >= zipfZetaOfTwo:
		rank = uint64(zipfRanks * math.Pow(zipfEta*(u-1)+1, 1/(1-zipfTheta)))
	case u*zipfZeta >= 1:
		rank = 1
	}
	hash := fnv.New64a()
	hash.Write(binary.LittleEndian.AppendUint64(make([]byte, 0, 8), rank))
	return int(hash.Sum64() % uint64(n))
}
