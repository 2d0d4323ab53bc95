//go:build race

package sim

// fixedSeeds take about a minute on two cores, under the race detector.
const fixedSeeds = 12
