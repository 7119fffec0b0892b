package gateway

import (
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
)

// From outside, only a race against the clock could show the margin.
func TestIdleConnectionsEndWellBeforeTheAnnouncedTime(t *testing.T) {
	t.Parallel()
	transport := newTransport(&config.File{UpstreamKeepAlive: time.Minute})
	for _, step := range []struct {
		announced string
		want      time.Duration
	}{
		{"max=5", time.Minute}, {"timeout=600", time.Minute}, {"timeout=60", 59 * time.Second}, {`max=9, timeout="5"`, 4 * time.Second},
		{"timeout=2", time.Second}, {"timeout=5", time.Second}, {"timeout=1", time.Second / 2},
	} {
		if transport.applyKeepAlive(step.announced); transport.pool.Load().IdleConnTimeout != step.want {
			t.Errorf("after %q it is %v", step.announced, transport.pool.Load().IdleConnTimeout)
		}
	}
}
