package e2e

import (
	"regexp"
	"strconv"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// The flood's peak shows a wrong pace only now and then. The collector's goal shows it always.
func TestTheCollectorsPaceIsTheGatewaysUnlessItIsSet(t *testing.T) {
	for _, c := range []struct {
		gogc, limit string
		least, most float64 // MiB; the floor of 64 counts
	}{{"", "", 96, 110}, {"100", "", 4, 32}, {"", "1GiB", 4, 32}} {
		t.Setenv("GOGC", c.gogc)
		t.Setenv("GOMEMLIMIT", c.limit)
		f := startBehind(t, "proxy", serveOnAPort(t, echoHeader("Upvs-Delegation")), gatewayConfig)
		var goal float64
		proc.Eventually(t, "the collector has a goal", func() bool {
			text := testkit.NewBrowser(t).Get(f.gateway.Internal + "/metrics").Body
			goal = testkit.Must(strconv.ParseFloat(regexp.MustCompile(`(?m)^go_memstats_next_gc_bytes (\S+)`).FindStringSubmatch(text)[1], 64)) / (1 << 20)
			return goal >= c.least
		})
		if goal > c.most {
			t.Errorf("with GOGC=%s and GOMEMLIMIT=%s, the goal is %.0f MiB", c.gogc, c.limit, goal)
		}
	}
}
