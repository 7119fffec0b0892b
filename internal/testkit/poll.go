package testkit

import (
	"testing"
	"time"
)

// Poll asks done at each interval until it is true, and fails the test after limit.
func Poll(t testing.TB, interval, limit time.Duration, what string, done func() bool) {
	t.Helper()
	tick, deadline := time.NewTicker(interval), time.After(limit)
	defer tick.Stop()
	for !done() {
		select {
		case <-tick.C:
		case <-deadline:
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
