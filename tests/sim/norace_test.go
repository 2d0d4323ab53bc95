//go:build !race

package sim

// fixedSeeds take about a minute of processor time.
const fixedSeeds = 100
