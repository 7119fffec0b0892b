package bench

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

const gatewayConfig = `public_url: http://%[1]s
listen: %[1]s
routes: [{match: /public/, access: public}, {match: /, delegation: any}]
`

// startGateway returns the gateway and its URL. Without a service it only answers checks.
func startGateway(b *testing.B, service, extra string, args ...string) (*proc.Gateway, string) {
	dir, address := b.TempDir(), "127.0.0.1:"+proc.Port(b)
	build := proc.Command(b, nil, "go", "build", "-C", "../..", "-o", dir, "./cmd/upvsauth")
	proc.Output(b, build)
	if service != "" {
		extra += "\nupstream: " + service
	}
	return proc.StartGateway(b, filepath.Join(dir, "upvsauth"), dir, fmt.Sprintf(gatewayConfig, address)+extra, args...), "http://" + address
}

// startWithSessions returns a cookie for each of so many logins.
func startWithSessions(b *testing.B, service, extra string, count int) (g *proc.Gateway, url string, cookies []string) {
	g, url = startGateway(b, service, `saml: {entity_id: "urn:test", signing: {key: sp-signing.key, certificate: sp-signing.crt}}`+"\n"+extra,
		"--test-idp", "--test-idp-port", proc.Port(b))
	for range count {
		browser := testkit.NewBrowser(b)
		browser.Follow(browser.Pick(browser.Follow(browser.Get(url+"/saml/login?return=/saml/metadata")), "delegated"))
		cookies = append(cookies, browser.Cookies(url)[0].String())
	}
	return g, url, cookies
}

func startService(b *testing.B) string {
	port := proc.Port(b)
	proc.StartNginx(b, port, `keepalive_requests 100000000; location / { return 200 "ok"; }`)
	return port
}

// issueTokens returns an issuer's URL, and a header for each of 2,000 subjects.
func issueTokens(b *testing.B) (issuer string, headers []string) {
	key := testkit.RSAKey("a")
	issuer = testkit.NewIssuer(b, key).URL
	for range 2000 {
		headers = append(headers, "Bearer "+key.Sign(testkit.Claims(issuer, time.Now()).With(testkit.JSON{
			"jti": testkit.Quote(uuid.NewString()), "sub": testkit.Quote(uuid.NewString()), "client_id": `"my-client"`,
		})))
	}
	return issuer, headers
}

func trusting(issuer string) string {
	return "bearer: {issuers: [{url: '" + issuer + "', audiences: [my-api]}]}\n"
}

func wantForgeryRefused(b *testing.B, url, header string) {
	if page := testkit.NewBrowser(b).Get(url, "Accept", "", authorization, header[:len(header)-8]+"AAAAAAAA"); page.Status < 400 {
		b.Fatalf("%s takes a forged token", url)
	}
}

func BenchmarkGatewayTokens(b *testing.B) {
	service := startService(b)
	issuer, headers := issueTokens(b)
	trust := trusting(issuer)
	_, ours := startGateway(b, "http://127.0.0.1:"+service, trust)
	_, full := startGateway(b, "http://127.0.0.1:"+service, trust+"audit_log: audit.json\nidentity: {token: {key: a.key, audience: service}}")
	peers := []string{startHAProxy(b, issuer, service), startApache(b, issuer, service), startOAuth2Proxy(b, issuer, service)}
	for _, url := range []string{ours, full, "http://127.0.0.1:" + peers[0], "http://127.0.0.1:" + peers[1], "http://127.0.0.1:" + peers[2]} {
		wantForgeryRefused(b, url, headers[0])
	}
	floor := startBareProxy(b, service, addedHeaders(b, issuer, headers[0]))
	for _, count := range []int{1, len(headers)} {
		with := func(name, url string) *load {
			return &load{name: name, url: url, header: authorization, values: headers[:count]}
		}
		guarded, public := with("upvsauth", ours+"/api"), with("upvsauth, a public route", ours+"/public/")
		haproxy, apache := with("HAProxy", "http://127.0.0.1:"+peers[0]+"/api"), with("mod_auth_openidc", "http://127.0.0.1:"+peers[1]+"/api")
		oauth2Proxy, bare := with("oauth2-proxy", "http://127.0.0.1:"+peers[2]+"/api"), with("a bare Go proxy that sends the same headers", floor+"/api")
		runLoads(b, fmt.Sprintf("The gateway, with %d tokens", count),
			guarded, public, with("upvsauth, with its signed token and the audit log", full+"/api"), bare, haproxy, apache, oauth2Proxy)
		atLeast("against oauth2-proxy", guarded.against(oauth2Proxy), 4)
		atLeast("against mod_auth_openidc", guarded.against(apache), 1.5)
		atLeast("against a public route", guarded.against(public), 0.9)
		rateNoWorse("against the bare proxy", guarded.against(bare), 0.86)
		fmt.Printf("         against HAProxy: %.2f, where the bare proxy reaches %.2f\n", guarded.against(haproxy), bare.against(haproxy))
	}
}

func BenchmarkGatewaySessions(b *testing.B) {
	service := "http://127.0.0.1:" + startService(b)
	_, memory, inMemory := startWithSessions(b, service, "", 1)
	_, redis, inRedis := startWithSessions(b, service, "redis: {addresses: ['"+proc.StartRedis(b, nil).Addr+"']}", 200)
	public := &load{name: "a public route", url: memory + "/public/", header: "Cookie", values: inMemory}
	shared := &load{name: "in Redis", url: redis + "/page", header: "Cookie", values: inRedis[:1]}
	runLoads(b, "The gateway, with a session", public, &load{name: "in memory", url: memory + "/page", header: "Cookie", values: inMemory}, shared,
		&load{name: "in Redis, with 200 sessions", url: redis + "/page", header: "Cookie", values: inRedis})
	atLeast("in Redis, against a public route", shared.against(public), 0.75)
}

func BenchmarkGatewayStreams(b *testing.B) {
	const streams = 1000
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		_, _ = io.WriteString(w, "data: hello\n\n")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	}))
	b.Cleanup(service.Close)
	g, url, cookies := startWithSessions(b, service.URL, "", 1)
	metric := func(name string) float64 { return proc.Metric(b, g.Internal, name) }
	before := metric("process_resident_memory_bytes")
	for range streams {
		conn := testkit.Must(new(net.Dialer).DialContext(b.Context(), "tcp", url[len("http://"):]))
		b.Cleanup(func() { _ = conn.Close() })
		_, _ = fmt.Fprintf(conn, "GET /events HTTP/1.1\r\nHost: a\r\nCookie: %s\r\n\r\n", cookies[0])
		testkit.WantText(b, testkit.Must(bufio.NewReader(conn).ReadString('\n')), "200 OK")
	}
	after := metric("process_resident_memory_bytes")
	fmt.Printf("\nThe gateway with %.0f open streams: %.0f MB resident, from %.0f; %.0f KB each\n",
		metric("upvsauth_open_streams"), after/1e6, before/1e6, (after-before)/streams/1e3)
}
