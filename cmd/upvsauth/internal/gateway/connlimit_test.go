package gateway_test

import (
	"crypto/tls"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

func (r *rig) awaitMetric(line string) {
	r.t.Helper()
	eventually(r.t, "the metrics have "+line, func() bool { return strings.Contains(r.inside("/metrics").Body, line+"\n") })
}

func TestAConnectionPastTheLimitWaitsForAPlace(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "limits: {max_connections: 2, header_timeout: 1m}\nroutes:")
	r.openStreams("a", r.token(upvstest.Self())) // a WebSocket and an event stream
	r.awaitMetric("upvsauth_connection_waits_total 0")
	served := r.served.Load()
	r.keep(r.public).send("/public/")
	r.awaitMetric("upvsauth_connection_waits_total 1")
	r.inside("/servingz").Want(t, 200, "")
	if r.served.Load() != served {
		t.Error("a third connection is served")
	}
	// The test's end shows that one which waits does not hold a stop up.
}

func TestAKeptConnectionMakesRoomWithItsNextAnswer(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "limits: {max_connections: 1, header_timeout: 1m}\nroutes:")
	first, second := r.keep(r.public), r.keep(r.public)
	second.send("/public/")
	r.awaitMetric("upvsauth_connection_waits_total 1")
	first.send("/public/")
	first.want(t, 200, true)
	second.want(t, 200, false)
}

func TestAnIdleConnectionMakesRoom(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "limits: {max_connections: 1}\nroutes:")
	idle := r.keep(r.public)
	idle.send("/public/")
	idle.want(t, 200, false)
	r.raw(r.public, "GET /public/").Want(t, 200, "")
	if _, err := idle.in.ReadByte(); !errors.Is(err, io.EOF) {
		t.Errorf("the idle connection gives %v", err)
	}
}

func TestAnIdleHTTP2ConnectionMakesRoom(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "limits: {max_connections: 1, keep_alive: 1h}\ntls: {key: a.key, certificate: a.crt}\nroutes:", "public_url: http:", "public_url: https:")
	for range 2 {
		b := testkit.NewBrowser(t)
		b.Client.Transport = &http.Transport{ForceAttemptHTTP2: true, TLSClientConfig: &tls.Config{InsecureSkipVerify: true}} //nolint:gosec // our own listener
		b.Get("https://"+r.public+"/public/").Want(t, 200, "")
	}
	r.awaitMetric("upvsauth_connection_waits_total 1")
}
