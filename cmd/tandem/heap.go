package main

import "runtime"

// heapFloor keeps the collector from running all the time on a small heap. Go collects
// whenever the heap has doubled, which for a busy server with little in it is every few
// milliseconds, and it has no setting for a least size.
const heapFloor = 24 << 20

// holdHeapFloor has the collector count heapFloor as live until release is called. The
// memory is never touched, so it is never resident.
func holdHeapFloor() (release func()) {
	ballast := make([]byte, heapFloor)
	return func() { runtime.KeepAlive(ballast) }
}
