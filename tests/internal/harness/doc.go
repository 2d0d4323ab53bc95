// Package harness runs Tandem's real binaries on loopback, and does to them
// what machines and networks do.
//
// [Build] compiles the binaries. A [Sandbox] owns a directory, ports and
// processes, none of which outlives the program that made it. A [Cluster] is
// masters and slaves in a sandbox, and a [Proxy] stands between two of them
// to watch and disturb their messages.
//
// Nothing here needs a test, so benchmarks and fault runs use it as it is.
// Package harnesstest ties it to a test's lifetime.
package harness
