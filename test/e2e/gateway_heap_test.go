package e2e

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// The flood's peak shows a wrong pace only now and then. The collector's goal shows it always.
func TestTheCollectorsPaceIsTheGatewaysUnlessItIsSet(t *testing.T) {
	for _, c := range []struct {
		gogc, limit string
		least, most float64 // MiB; the ballast of 96 counts
	}{{"", "", 127, 150}, {"100", "", 4, 32}, {"", "1GiB", 4, 32}} {
		t.Setenv("GOGC", c.gogc)
		t.Setenv("GOMEMLIMIT", c.limit)
		f := startBehind(t, "proxy", serveOnAPort(t, echoHeader("Upvs-Delegation")), gatewayConfig)
		var goal float64
		proc.Eventually(t, "the collector has a goal", func() bool {
			goal = proc.Metric(t, f.gateway.Internal, "go_memstats_next_gc_bytes") / (1 << 20)
			return goal >= c.least
		})
		if goal > c.most {
			t.Errorf("with GOGC=%s and GOMEMLIMIT=%s, the goal is %.0f MiB", c.gogc, c.limit, goal)
		}
	}
}

// Reading many routes frees pages, and a floor that began on one of them would be zeroed whole.
func TestTheHeapsFloorIsNeverResident(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the peak is read from /proc")
	}
	var routes strings.Builder
	for i := range 100 {
		fmt.Fprintf(&routes, "  - {match: /r%d/x, delegation: any}\n", i)
	}
	for range 8 {
		f := startBehind(t, "proxy", serveOnAPort(t, echoHeader("Upvs-Delegation")), floodConfig+routes.String())
		if peak := peakMemory(f) >> 20; peak > 80 {
			t.Fatalf("an idle gateway has taken %d MiB", peak)
		}
		f.gateway.Kill()
	}
}
