package config_test

import (
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

func TestDrainDelayLiesInsideTheTimeout(t *testing.T) {
	dir := folder(t)
	for limits, want := range map[string]time.Duration{
		"": 5 * time.Second, "limits: {drain_timeout: 6s}": 5 * time.Second, "limits: {drain_timeout: 4s}": 2 * time.Second,
		"limits: {drain_delay: off}": 0, "limits: {drain_delay: 0s}": 0, "limits: {drain_delay: 24s}": 24 * time.Second,
	} {
		if got := testkit.Must(load(t, dir, valid+limits)).DrainDelay; got != want {
			t.Errorf("%q gives %v", limits, got)
		}
	}
	for _, delay := range []string{"25s", "-1s", "5", "on"} {
		_, err := load(t, dir, valid+"limits: {drain_delay: "+delay+"}")
		testkit.WantError(t, err, "limits.drain_delay must be off, or a time")
	}
}
