package e2e

import (
	"bufio"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

const gatewayConfig = `
saml: {entity_id: "urn:test", signing: {key: sp-signing.key, certificate: sp-signing.crt}, idle_timeout: 20m, session_lifetime: 8h}
bearer: {issuers: [{url: "https://issuer.invalid", audiences: [my-api]}]}
identity: {token: {key: a.key, audience: service}}
routes:
  - {match: /public/, access: public}
  - {match: POST /consent, delegation: self, min_level: 3}
  - {match: /strong, delegation: any, min_level: 3}
  - {match: /company, delegation: [0], subject_type: legal_person}
  - {match: /, delegation: any}
`

func TestPHPBehindTheGatewayInChromium(t *testing.T) {
	for _, way := range ways {
		t.Run(way, func(t *testing.T) {
			port, seen := startPHP(t, way)
			redis := proc.StartRedis(t, []string{"appendonly yes", "appendfsync no"})
			f, b := startFront(t, way, port, "redis: {addresses: ['"+redis.Addr+"']}"), newChromium(t)
			b.open(f.url+"/page?a=1&b").see("Pick a persona").click("[value=low-level]").see("GET /page?a=1&b,", "[Jana Vzorová] at level [1]")
			b.open(f.url+"/strong").see("at level 3 or higher").click("[value=self]").see("GET /strong", "at level [4]")
			b.open(f.url + "/company").see("another kind of person").click("#switch").see("Pick a persona").click("[value=statutory]")
			b.see("GET /company", "for [Príklad s.r.o.]")

			// A refused upload is kept through a switch in another tab.
			b.fill("[name=file]", scan(t, 3_000_000))
			b.click("#consent").see("You cannot do this in another's name", "Nothing was sent")
			b.tabFrom("#switch").see("Pick a persona").click("[value=self]").closes()
			b.see(readyToGo).click("#resend").see("POST /consent, with 3000000 bytes", "for [Jana Vzorová]")
			requests := seen()
			testkit.WantText(t, requests, `"HTTP_COOKIE":"theirs=1"`, `"HTTP_UPVS_TOKEN":"ey`)
			testkit.WantNoText(t, requests, "__Host-", "{http.")

			// Another port is another origin of the same site, so the browser sends our cookie.
			other := httptest.NewServer(testkit.Body([]byte(`<!doctype html>Other <form method=post action="` + f.url + `/consent"><button>`)))
			defer other.Close()
			b.open(other.URL).see("Other").click("button").see("The request came from another site", "cross_origin_request")

			redis.Stop()
			b.open(f.url + "/page").see("unavailable for the moment")
			if requests := seen(); requests != "" {
				t.Errorf("PHP has seen:\n%s", requests)
			}
			redis.Start()
			proc.Eventually(t, "the gateway is ready", func() bool { return testkit.NewBrowser(t).Get(f.gateway.Internal+"/readyz").Status == 200 })
			b.open(f.url+"/page").see("at level [4]").click("#logout").see("GET /public/bye", "[] for []")
			b.open(f.url + "/page").see("Pick a persona").click("[value=self]").see("GET /page")

			seen()
			f.gateway.Kill()
			b.open(f.url + "/page").see(map[bool]string{true: "chrome-error://", false: "Skúste to znova o minútu"}[way == "proxy" || strings.HasPrefix(way, "traefik")])
			if requests := seen(); requests != "" {
				t.Errorf("without the gateway PHP has seen:\n%s", requests)
			}
		})
	}
}

func TestTrapsThroughRealProxies(t *testing.T) {
	for _, way := range ways {
		t.Run(way, func(t *testing.T) {
			port, seen := startPHP(t, way)
			f := startFront(t, way, port, "")
			accountant, actor := f.logIn("delegated"), accountantsActor()

			for _, hop := range [][]string{{"Connection: Upvs-Actor"}, {"Connection: Upgrade, Upvs-Actor", "Upgrade: websocket"}} {
				f.raw("GET /page", append(hop, accountant)...).Want(t, 200, "")
				testkit.WantText(t, seen(), actor)
			}

			// A long target and many cookies fit every buffer on the way.
			long, many := "/company?"+strings.Repeat("a=%2C&", 250), accountant+"; big="+strings.Repeat("c", 7000)
			testkit.WantText(t, f.raw("GET "+long, many, "Accept: text/html").Want(t, 403, middleware.CodeDelegationNotAllowed).Body, "a%3D%252C")
			f.raw("GET /page", many).Want(t, 200, "")
			seen()

			for _, request := range []string{"GET //company", "POST /CONSENT", "POST /consent/", "POST /index.php/consent"} {
				f.raw(request, accountant, "Content-Length: 0").Want(t, 403, middleware.CodeDelegationNotAllowed)
			}
			f.raw("POST /page", accountant, "X-Original-URL: /consent", "Content-Length: 0").Want(t, 403, middleware.CodeDelegationNotAllowed)
			f.raw("GET /consent", accountant, "X-HTTP-Method-Override: POST").Want(t, 403, middleware.CodeDelegationNotAllowed)
			for _, request := range []string{
				"GET /public/%2e%2e/company", "GET /public/..%2fcompany", "GET /public/..;/company", `GET /public/..\company`, "GET /public/../company", "GET /saml/../company",
			} {
				// Traefik cleans some of these before it asks, and so gets the route's own refusal.
				if page := f.raw(request, accountant); page.Status == 403 && strings.HasPrefix(way, "traefik") {
					page.Want(t, 403, middleware.CodeDelegationNotAllowed)
				} else {
					page.Want(t, 400, "ambiguous_request")
				}
			}
			// Caddy and Traefik escape the # before they ask, which makes this another page for the service too.
			if way == "proxy" || strings.HasPrefix(way, "nginx") {
				f.raw("POST /consent#/public/", accountant, "Content-Length: 0").Want(t, 403, middleware.CodeDelegationNotAllowed)
			}
			f.raw("GET /page?/public/", "X-Forwarded-Uri: /public/", "Connection: X-Forwarded-Uri").Want(t, 401, middleware.CodeUnauthenticated)
			f.raw("POST /consent", accountant, "X-Forwarded-Method: GET", "Content-Length: 0").Want(t, 403, middleware.CodeDelegationNotAllowed)
			f.raw("POST /page", accountant, "Origin: http://127.0.0.1:1", "Content-Length: 0").Want(t, 403, middleware.CodeCrossOrigin)
			f.raw("GET /page", accountant, "Origin: http://127.0.0.1:1", "Connection: Upgrade", "Upgrade: websocket", "Sec-WebSocket-Key: a").Want(t, 403, middleware.CodeCrossOrigin)
			if challenges := f.raw("GET /page", "Authorization: Bearer x").Want(t, 401, middleware.CodeInvalidToken).Header.Values("WWW-Authenticate"); len(challenges) != 1 {
				t.Errorf("the challenges are %q", challenges)
			}
			for _, path := range []string{"/_upvs/check", "/_upvs/refusal", "/auth/caddy", "/metrics"} {
				if page := f.raw("GET " + path); page.Status != 401 && page.Status != 404 {
					t.Errorf("%s gives %d", path, page.Status)
				}
			}
			if requests := seen(); requests != "" {
				t.Errorf("PHP has seen:\n%s", requests)
			}
		})
	}
}

func TestWebSocketsPassRealProxies(t *testing.T) {
	port := serveOnAPort(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Upgrade") != "websocket" || r.URL.Path != "/socket" {
			_, _ = io.WriteString(w, strings.Join(r.Header["Upgrade"], ",")) //nolint:gosec // not a page
			return
		}
		conn, buffered, err := http.NewResponseController(w).Hijack()
		defer func() { _ = testkit.Must(conn, err).Close() }()
		_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
		line, _ := buffered.ReadString('\n')
		_, _ = io.WriteString(conn, r.Header.Get("Upvs-Delegation")+" "+line)
	})
	for _, way := range ways {
		if way == "nginx-fpm" { // FastCGI has no sockets
			continue
		}
		t.Run(way, func(t *testing.T) {
			f := startFront(t, way, port, "")
			page, conn := f.send("GET /socket", f.logIn("statutory"), "Origin: "+f.url, "Connection: keep-alive, Upgrade", "Upgrade: websocket", "Sec-WebSocket-Key: a")
			page.Want(t, http.StatusSwitchingProtocols, "")
			_, _ = io.WriteString(conn, "ping\n")
			if line, _ := bufio.NewReader(conn).ReadString('\n'); line != "statutory ping\n" {
				t.Errorf("the socket says %q", line)
			}
			testkit.WantNoText(t, f.raw("GET /public/", "Connection: Upgrade", "Upgrade: other").Want(t, 200, "").Body, "other")
			testkit.WantNoText(t, f.raw("GET /public/", "Connection: Upgrade", "Upgrade: other", "Upgrade: websocket").Want(t, 200, "").Body, "other")
		})
	}
}
