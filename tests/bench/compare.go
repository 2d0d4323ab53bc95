package main

import (
	"context"
	"fmt"
)

// alternately yields both sides of a comparison, 0 and 1, for each round. They take turns
// to go first, so that a drift in the machine's speed favours neither.
func (b *bench) alternately(yield func(side int) bool) {
	for round := range b.rounds {
		if !yield(round%2) || !yield(1-round%2) {
			return
		}
	}
}

// compare alternates two loads, and returns the second's rate over the first's.
func (b *bench) compare(ctx context.Context, what string, names [2]string, loads [2]request) (float64, error) {
	var rates [2][]float64
	for side := range b.alternately {
		rate, err := b.round(ctx, loads[side])
		if err != nil {
			return 0, fmt.Errorf("%s, %s: %w", what, names[side], err)
		}
		rates[side] = append(rates[side], rate)
	}
	return b.sideBySide(what, names, rates), nil
}

// sideBySide prints two sides' rates, and returns the second's median over the first's.
func (r *report) sideBySide(what string, names [2]string, rates [2][]float64) float64 {
	for side, name := range names {
		r.figure(name+": "+what+"/s", rounds(rates[side], number))
	}
	return median(rates[1]) / median(rates[0])
}
