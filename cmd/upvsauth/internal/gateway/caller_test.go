package gateway_test

import (
	"crypto/rand"
	"fmt"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestCallerIsOnlyWhoATrustedProxySays(t *testing.T) {
	t.Setenv("SECRET", "s")
	r := newRig(t, issuers, `  introspection: [{issuer: "$IDP", url: "$IDP/introspect", client_id: a, client_secret: {env: SECRET}, audiences: my-api, max_misses: 2}]
trusted_proxies: 127.0.0.1
`)
	refusals := 0
	flood := func(door string, believed bool) {
		t.Helper()
		send := func(token, client string) testkit.Page {
			headers := []string{"Authorization: Bearer " + token, fmt.Sprintf("X-Forwarded-For: 10.0.0.%d, %s", refusals, client)}
			if door == "proxy" {
				return r.raw(r.public, "GET /", headers...)
			}
			page := r.ask(door, "GET /", headers...)
			if packed := page.Header.Get("Upvs-Refusal"); packed != "" {
				return r.inside("/refusal", "Upvs-Refusal: "+packed)
			}
			return page
		}
		refused := func(page testkit.Page) {
			t.Helper()
			refusals++
			if page.Want(t, 503, middleware.CodeUnavailable).Header.Get("Retry-After") == "" {
				t.Errorf("%s: no Retry-After", door)
			}
		}
		r.clock.Advance(time.Second)
		send(rand.Text(), "2001:db8::1").Want(t, 401, middleware.CodeInvalidToken)
		send(rand.Text(), "2001:db8::2").Want(t, 401, middleware.CodeInvalidToken)
		refused(send(rand.Text(), "2001:db8::3"))
		refused(send(rand.Text(), "2001:db8::3")) // with another made-up address before it
		if other := send(r.idp.Issue(upvstest.Self(), "my-api", upvstest.TokenOptions{Opaque: true}), "192.0.2.1"); believed {
			other.Want(t, 200, "")
		} else {
			refused(other)
		}
	}
	for door, believed := range map[string]bool{"proxy": true, "caddy": true, "traefik": true, "nginx?strict": true, "nginx": false} {
		flood(door, believed)
	}
	r.edit("trusted_proxies: 127.0.0.1\n", "")
	testkit.Must(0, r.server.Reload(t.Context()))
	flood("proxy", false)
	flood("caddy", false)
	testkit.WantText(t, r.inside("/metrics").Body,
		fmt.Sprintf("upvsauth_rationed_total{limit=\"introspection_misses\"} %d\n", refusals), `upvsauth_rationed_total{limit="dpop_proofs"} 0`)
}
