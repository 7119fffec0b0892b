package main

import (
	"os"
	"runtime"
	"runtime/debug"
)

// Go collects garbage when the heap has grown by a percentage (GOGC) of the live heap. With a small
// live heap that is every few hundred requests, which costs a tenth of the throughput. So we allocate
// a ballast, which counts as live but is never touched, and so takes no physical memory. The
// percentage is a third of Go's default, because the connections of a flood are live too, and the peak
// must fit in 256 MiB whenever a collection happens to run.
const (
	ballastSize = 96 // MiB
	gcPercent   = 33
)

// tuneGC allocates the ballast and sets the GC percentage, unless the operator has set GOGC or
// GOMEMLIMIT. Go zeroes, and so touches, a whole allocation if any page of it was used before. The
// ballast is therefore allocated in pieces, and before other work.
func tuneGC() (restore func()) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return func() {}
	}
	before := debug.SetGCPercent(gcPercent)
	ballast := make([][]byte, ballastSize)
	for i := range ballast {
		ballast[i] = make([]byte, 1<<20)
	}
	return func() {
		runtime.KeepAlive(ballast)
		debug.SetGCPercent(before)
	}
}
