// Package sim runs whole clusters of the real master, slave and client code in one
// process, on a virtual clock, a simulated network and simulated disks.
//
// TestSeeds draws a cluster and its faults from each seed. The other tests stage, step
// by step, what a random schedule would seldom hit. Every run ends with the same audit.
// docs/testing.md says more.
package sim
