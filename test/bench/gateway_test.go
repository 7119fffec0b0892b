package bench

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

const gatewayConfig = `public_url: http://%[1]s
listen: %[1]s
upstream: %[2]s
routes: [{match: /public/, access: public}, {match: /, delegation: any}]
`

// startGateway returns the gateway and its URL. With saml it uses the test IdP.
func startGateway(b *testing.B, service, extra string, args ...string) (*proc.Gateway, string) {
	dir, address := b.TempDir(), "127.0.0.1:"+proc.Port(b)
	build := proc.Command(b, nil, "go", "build", "-C", "../..", "-o", dir, "./cmd/upvsauth")
	proc.Output(b, build)
	return proc.StartGateway(b, filepath.Join(dir, "upvsauth"), dir, fmt.Sprintf(gatewayConfig, address, service)+extra, args...), "http://" + address
}

func startWithSession(b *testing.B, service, extra string) (g *proc.Gateway, url, cookie string) {
	g, url = startGateway(b, service, `saml: {entity_id: "urn:test", signing: {key: sp-signing.key, certificate: sp-signing.crt}}`+"\n"+extra,
		"--test-idp", "--test-idp-port", proc.Port(b))
	browser := testkit.NewBrowser(b)
	browser.Follow(browser.Pick(browser.Follow(browser.Get(url+"/saml/login?return=/saml/metadata")), "delegated"))
	return g, url, browser.Cookies(url)[0].String()
}

func startService(b *testing.B) string {
	port := proc.Port(b)
	proc.StartNginx(b, port, `keepalive_requests 100000000; location / { return 200 "ok"; }`)
	return port
}

func BenchmarkGatewayTokens(b *testing.B) {
	key, service := testkit.RSAKey("a"), startService(b)
	issuer := testkit.NewIssuer(b, key).URL
	var headers []string
	for range 2000 {
		headers = append(headers, "Bearer "+key.Sign(testkit.Claims(issuer, time.Now()).With(testkit.JSON{
			"jti": testkit.Quote(uuid.NewString()), "sub": testkit.Quote(uuid.NewString()), "client_id": `"my-client"`,
		})))
	}
	trust := "bearer: {issuers: [{url: '" + issuer + "', audiences: [my-api]}]}\n"
	_, ours := startGateway(b, "http://127.0.0.1:"+service, trust)
	_, full := startGateway(b, "http://127.0.0.1:"+service, trust+"audit_log: audit.json\nidentity: {token: {key: a.key, audience: service}}")
	peers := []string{startHAProxy(b, issuer, service), startApache(b, issuer, service), startOAuth2Proxy(b, issuer, service)}
	for _, url := range []string{ours, full, "http://127.0.0.1:" + peers[0], "http://127.0.0.1:" + peers[1], "http://127.0.0.1:" + peers[2]} {
		if page := testkit.NewBrowser(b).Get(url, "Accept", "", authorization, headers[0][:len(headers[0])-8]+"AAAAAAAA"); page.Status < 400 {
			b.Fatalf("%s takes a forged token", url)
		}
	}
	for _, count := range []int{1, len(headers)} {
		with := func(name, url string) *load {
			return &load{name: name, url: url, header: authorization, values: headers[:count]}
		}
		guarded, public := with("upvsauth", ours+"/api"), with("upvsauth, a public route", ours+"/public/")
		haproxy, apache := with("HAProxy", "http://127.0.0.1:"+peers[0]+"/api"), with("mod_auth_openidc", "http://127.0.0.1:"+peers[1]+"/api")
		oauth2Proxy := with("oauth2-proxy", "http://127.0.0.1:"+peers[2]+"/api")
		runLoads(b, fmt.Sprintf("The gateway, with %d tokens", count),
			guarded, public, with("upvsauth, with its signed token and the audit log", full+"/api"), haproxy, apache, oauth2Proxy)
		atLeast("against oauth2-proxy", guarded.against(oauth2Proxy), 4)
		atLeast("against mod_auth_openidc", guarded.against(apache), 1.5)
		atLeast("against a public route", guarded.against(public), 0.9)
		fmt.Printf("         against HAProxy: %.2f\n", guarded.against(haproxy))
	}
}

func BenchmarkGatewaySessions(b *testing.B) {
	service := "http://127.0.0.1:" + startService(b)
	_, memory, inMemory := startWithSession(b, service, "")
	_, redis, inRedis := startWithSession(b, service, "redis: {addresses: ['"+proc.StartRedis(b, nil).Addr+"']}")
	runLoads(b, "The gateway, with a session",
		&load{name: "a public route", url: memory + "/public/", header: "Cookie", values: []string{inMemory}},
		&load{name: "in memory", url: memory + "/page", header: "Cookie", values: []string{inMemory}},
		&load{name: "in Redis", url: redis + "/page", header: "Cookie", values: []string{inRedis}})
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
	g, url, cookie := startWithSession(b, service.URL, "")
	metric := func(name string) float64 {
		text := testkit.NewBrowser(b).Get(g.Internal + "/metrics").Body
		return testkit.Must(strconv.ParseFloat(regexp.MustCompile(`(?m)^` + name + ` (\S+)`).FindStringSubmatch(text)[1], 64))
	}
	before := metric("process_resident_memory_bytes")
	for range streams {
		conn := testkit.Must(new(net.Dialer).DialContext(b.Context(), "tcp", url[len("http://"):]))
		b.Cleanup(func() { _ = conn.Close() })
		_, _ = fmt.Fprintf(conn, "GET /events HTTP/1.1\r\nHost: a\r\nCookie: %s\r\n\r\n", cookie)
		testkit.WantText(b, testkit.Must(bufio.NewReader(conn).ReadString('\n')), "200 OK")
	}
	after := metric("process_resident_memory_bytes")
	fmt.Printf("\nThe gateway with %.0f open streams: %.0f MB resident, from %.0f; %.0f KB each\n",
		metric("upvsauth_open_streams"), after/1e6, before/1e6, (after-before)/streams/1e3)
}
