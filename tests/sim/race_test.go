//go:build race

package sim

// fixedSeeds take under a minute, under the race detector.
const fixedSeeds = 6
