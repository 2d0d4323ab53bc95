//go:build !race

package sim

// fixedSeeds take about a minute on two cores.
const fixedSeeds = 100
