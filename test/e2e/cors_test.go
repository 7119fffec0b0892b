package e2e

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

const corsConfig = `
saml:
  entity_id: urn:test
  signing: {key: sp-signing.key, certificate: sp-signing.crt}
  trusted_origins: [$APP]
  cors: true
bearer: {issuers: [{url: "https://issuer.invalid", audiences: [my-api]}]}
routes:
  - {match: /api/consent, delegation: self}
  - {match: /api/, delegation: any}
`

// Caddy and Traefik would take the answer to a preflight for an admission, so they send the
// app's preflights to the gateway's public listener, as they do the SAML endpoints.
const (
	corsCaddyfile = `{
	admin off
	auto_https off
	default_bind 127.0.0.1
}
http://$PUBLIC {
	route {
		@preflight {
			method OPTIONS
			header Origin $APP
		}
		reverse_proxy @preflight $LISTEN
		reverse_proxy /saml/* $LISTEN
		forward_auth $INTERNAL {
			uri /auth/caddy
			copy_headers Cookie Upvs-Delegation
		}
		reverse_proxy $SERVICE
	}
}
`
	corsTraefik = `http:
  routers:
    preflight: {rule: 'Method("OPTIONS") && Header("Origin", "$APP")', service: gateway}
    saml: {rule: 'PathPrefix("/saml/")', service: gateway}
    rest: {rule: 'PathPrefix("/")', service: service, middlewares: [check]}
  middlewares:
    check: {forwardAuth: {address: "http://$INTERNAL/auth/traefik", authResponseHeaders: [Cookie, Upvs-Delegation]}}
  services:
    gateway: {loadBalancer: {servers: [{url: "http://$LISTEN"}]}}
    service: {loadBalancer: {servers: [{url: "http://$SERVICE"}]}}
`
)

// startSharing returns the URL of a service whose gateway trusts the origin app.
func startSharing(t *testing.T, way, servicePort, app string) string {
	config, args := strings.ReplaceAll(corsConfig, "$APP", app), []string{"--test-idp", "--test-idp-port", proc.Port(t)}
	if way == "proxy" || way == "nginx" {
		return startFrontWith(t, way, servicePort, config, args...).url
	}
	dir, port, listen := t.TempDir(), proc.Port(t), "127.0.0.1:"+proc.Port(t)
	public := "127.0.0.1:" + port
	g := proc.StartGateway(t, built(t, "./cmd/upvsauth"), dir, "public_url: http://"+public+"\nlisten: "+listen+config, args...)
	fill := strings.NewReplacer("$APP", app, "$PUBLIC", public, "$LISTEN", listen, "$SERVICE", "127.0.0.1:"+servicePort, "$INTERNAL", strings.TrimPrefix(g.Internal, "http://")).Replace
	if way == "caddy" {
		file := write(t, dir, "Caddyfile", []byte(fill(corsCaddyfile)))
		proc.Serve(t, proc.Command(t, []string{"XDG_DATA_HOME=" + dir, "XDG_CONFIG_HOME=" + dir}, "caddy", "run", "--config", file), port)
	} else {
		proc.Serve(t, proc.Command(t, nil, proc.FromConda("traefik", "3.7.1"), "--global.checkNewVersion=false", "--global.sendAnonymousUsage=false",
			"--entryPoints.web.address="+public, "--providers.file.filename="+write(t, dir, "routes.yaml", []byte(fill(corsTraefik)))), port)
	}
	proc.Eventually(t, way+" has read its file", func() bool {
		return testkit.NewBrowser(t).Get("http://"+public+"/saml/metadata").Status == http.StatusOK
	})
	return "http://" + public
}

// fetchWithCookies returns what a script learns of an answer. Its header needs a preflight.
func (b tab) fetchWithCookies(method, url string) string {
	b.t.Helper()
	b.run(`window.got = ""; fetch(` + testkit.Quote(url) + `, {method: "` + method + `", credentials: "include", headers: {"X-Subject": "a"}})
		.then(async r => [r.status, r.headers.get("WWW-Authenticate"), await r.text()].join(" "), () => "hidden").then(text => window.got = text)`)
	return b.until("window.got").ask("window.got")
}

func TestAppOnAnotherOriginInChromium(t *testing.T) {
	app, other := httptest.NewServer(testkit.Body([]byte("<!doctype html>App"))), httptest.NewServer(testkit.Body([]byte("<!doctype html>Other")))
	defer app.Close()
	defer other.Close()
	for _, way := range []string{"proxy", "nginx", "caddy", "traefik"} {
		t.Run(way, func(t *testing.T) {
			var served atomic.Int64
			api, b := startSharing(t, way, serveOnAPort(t, func(w http.ResponseWriter, r *http.Request) {
				served.Add(1)
				w.Header().Set("Access-Control-Allow-Origin", app.URL)
				w.Header().Set("Access-Control-Allow-Credentials", "true")
				_, _ = io.WriteString(w, r.Method+" as "+r.Header.Get("Upvs-Delegation")) //nolint:gosec // not a page
			}), app.URL), newChromium(t)

			b.open(app.URL).see("App")
			testkit.WantText(t, b.fetchWithCookies("PUT", api+"/api/draft"), "401 Bearer", `"unauthenticated"`, `"login_url"`)
			testkit.WantText(t, b.fetchWithCookies("GET", api+"/unrouted"), "404 ", `"not_found"`)

			b.open(api + "/saml/login?return=/saml/session").see("Pick a persona").click("[value=delegated]").see("expires_in")
			b.open(app.URL).see("App")
			testkit.WantText(t, b.fetchWithCookies("POST", api+"/saml/session"), "200 ", `"delegation":"delegated"`)
			testkit.WantText(t, b.fetchWithCookies("PUT", api+"/api/consent"), "403 ", `"delegation_not_allowed"`, `"switch_url"`)
			testkit.WantText(t, b.fetchWithCookies("PUT", api+"/api/draft"), "200 ", "PUT as delegated")

			b.open(other.URL).see("Other")
			for _, path := range []string{"/saml/session", "/api/consent", "/api/draft"} {
				if got := b.fetchWithCookies("PUT", api+path); got != "hidden" {
					t.Errorf("another origin reads %s: %s", path, got)
				}
			}
			if served.Load() != 1 {
				t.Errorf("the service got %d requests", served.Load())
			}
		})
	}
}
