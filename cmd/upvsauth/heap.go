package main

import (
	"os"
	"runtime"
	"runtime/debug"
)

// Go collects when the garbage is a share of the live heap. With little live, that is every few
// hundred requests, which costs a tenth of the throughput. So a floor counts as live, and is never
// touched. The share is half of Go's own, because a flood's connections are live too, and the peak
// must fit 256 MiB wherever a collection happens to fall.
const (
	heapFloor      = 64 // MiB
	garbagePercent = 50
)

// paceCollector leaves the collector to an operator who has set it. Go zeroes all of an
// allocation if any page of it was used before, so the floor comes in pieces, and before other work.
func paceCollector() (restore func()) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return func() {}
	}
	before, floor := debug.SetGCPercent(garbagePercent), make([][]byte, heapFloor)
	for i := range floor {
		floor[i] = make([]byte, 1<<20)
	}
	return func() {
		runtime.KeepAlive(floor)
		debug.SetGCPercent(before)
	}
}
