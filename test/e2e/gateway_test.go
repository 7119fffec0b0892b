package e2e

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/upvsauth/upvsauth/internal/dev/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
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

// printed returns a block of code from the manual.
func printed(page, language string) string {
	text := testkit.Must(os.ReadFile("../../docs/" + page)) //nolint:gosec // our own pages
	return string(regexp.MustCompile("(?s)```" + language + "\n(.*?)```").FindSubmatch(text)[1])
}

// front is a service behind the gateway, in one of three ways.
type front struct {
	t         *testing.T
	host, url string
	idpURL    string
	gateway   *proc.Gateway
}

var ways = []string{"proxy", "nginx", "caddy"}

func startFront(t *testing.T, way, servicePort, extra string) front {
	port := proc.Port(t)
	f := startFrontWith(t, way, servicePort, gatewayConfig+extra, "--test-idp", "--test-idp-port", port)
	f.idpURL = "http://localhost:" + port
	return f
}

// startFrontWith changes nothing in the manual's files but their ports.
func startFrontWith(t *testing.T, way, servicePort, config string, args ...string) front {
	public, listen := proc.Port(t), proc.Port(t)
	f := front{t: t, host: "127.0.0.1:" + public, url: "http://127.0.0.1:" + public}
	if way == "proxy" {
		listen, config = public, config+"\nupstream: http://127.0.0.1:"+servicePort
	}
	f.gateway = proc.StartGateway(t, built(t, "./cmd/upvsauth"), t.TempDir(),
		"public_url: "+f.url+"\nlisten: 127.0.0.1:"+listen+strings.ReplaceAll(config, "$PUBLIC", testkit.Quote(f.url)), args...)
	ports := strings.NewReplacer(":8000", ":"+public, ":8080", ":"+listen, ":3000", ":"+servicePort, "127.0.0.1:9090", strings.TrimPrefix(f.gateway.Internal, "http://"))
	switch dir := t.TempDir(); way {
	case "nginx":
		proc.StartNginxWith(t, public, ports.Replace(printed("forward-auth.md", "nginx")))
	case "caddy":
		file := write(t, dir, "Caddyfile", []byte("{\nadmin off\nauto_https off\ndefault_bind 127.0.0.1\n}\n"+ports.Replace(printed("forward-auth.md", "caddyfile"))))
		proc.Serve(t, proc.Command(t, []string{"XDG_DATA_HOME=" + dir, "XDG_CONFIG_HOME=" + dir}, "caddy", "run", "--config", file), public)
	}
	return f
}

// logIn returns the Cookie header of a new session.
func (f front) logIn(persona string) string {
	b := testkit.NewBrowser(f.t)
	picker := b.Follow(b.Get(f.url + "/saml/login?return=/saml/metadata"))
	b.Follow(b.Pick(picker, persona)).Want(f.t, 200, "")
	return "Cookie: " + b.Cookies(f.url)[0].String()
}

// send writes a request as it is, and returns the answer and the connection.
func (f front) send(request string, headers ...string) (testkit.Page, io.ReadWriter) {
	f.t.Helper()
	conn := testkit.Must(new(net.Dialer).DialContext(f.t.Context(), "tcp", f.host))
	f.t.Cleanup(func() { _ = conn.Close() })
	_, _ = fmt.Fprintf(conn, "%s HTTP/1.1\r\n%s\r\n\r\n", request, strings.Join(append([]string{"Host: " + f.host}, headers...), "\r\n"))
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		f.t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	return testkit.Page{Status: response.StatusCode, Header: response.Header, Body: string(testkit.Must(io.ReadAll(response.Body)))}, conn
}

func (f front) raw(request string, headers ...string) testkit.Page {
	f.t.Helper()
	page, _ := f.send(request, headers...)
	return page
}

// startPHP returns the port, and a function that takes the requests which PHP has seen.
func startPHP(t *testing.T) (string, func() string) {
	port, log := proc.Port(t), filepath.Join(t.TempDir(), "requests")
	proc.Serve(t, proc.Command(t, []string{"REQUEST_LOG=" + log}, "php", "-d", "upload_max_filesize=8M", "-S", "127.0.0.1:"+port, "php/index.php"), port)
	read := 0
	return port, func() string {
		all, _ := os.ReadFile(log) //nolint:gosec // the test's own file, which is missing at first
		defer func() { read = len(all) }()
		return regexp.MustCompile(`(?m)^GET /favicon.ico .*\n`).ReplaceAllString(string(all[read:]), "")
	}
}

func TestPHPBehindTheGatewayInChromium(t *testing.T) {
	for _, way := range ways {
		t.Run(way, func(t *testing.T) {
			port, seen := startPHP(t)
			redis := proc.StartRedis(t, []string{"appendonly yes", "appendfsync always"})
			f, b := startFront(t, way, port, "redis: {addresses: ['"+redis.Addr+"']}"), newChromium(t)
			b.open(f.url+"/page?a=1;b").see("Pick a persona").click("[value=low-level]").see("GET /page?a=1;b,", "[Jana Vzorová] at level [1]")
			b.open(f.url+"/strong").see("at level 3 or higher").click("[value=self]").see("GET /strong", "at level [4]")
			b.open(f.url + "/company").see("another kind of person").click("#switch").see("Pick a persona").click("[value=statutory]")
			b.see("GET /company", "for [Príklad s.r.o.]")

			// A refused upload is kept through a switch in another tab.
			b.do(chromedp.SetUploadFiles("[name=file]", []string{write(t, t.TempDir(), "a.pdf", bytes.Repeat([]byte("x"), 3_000_000))}))
			b.click("#consent").see("You cannot do this in another's name", "Nothing was sent")
			b.newWindow(chromedp.Click("#switch")).see("Pick a persona").click("[value=self]")
			b.see("You can send the form now").click("#resend").see("POST /consent, with 3000000 bytes", "for [Jana Vzorová]")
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
			b.open(f.url + "/page").see(map[bool]string{true: "chrome-error://", false: "Skúste to znova o minútu"}[way == "proxy"])
			if requests := seen(); requests != "" {
				t.Errorf("without the gateway PHP has seen:\n%s", requests)
			}
		})
	}
}

func TestTrapsThroughRealProxies(t *testing.T) {
	for _, way := range ways {
		t.Run(way, func(t *testing.T) {
			port, seen := startPHP(t)
			f := startFront(t, way, port, "")
			accountant, actor := f.logIn("delegated"), `"HTTP_UPVS_ACTOR":"`+upvstest.Delegated().Actor.ID.String()

			names := []string{"Upvs_Actor", "Upvs.Actor", "UPVS-ACTOR", "Upvs-Other", "upvs_token"}
			names = append(names, regexp.MustCompile(`Upvs-[A-Z][\w-]+`).FindAllString(printed("forward-auth.md", "caddyfile"), -1)...)
			for _, name := range names {
				for _, path := range []string{"/public/", "/page"} {
					if page := f.raw("GET "+path, accountant, name+": forged"); way == "nginx" && name == "Upvs-Other" {
						page.Want(t, 400, "ambiguous_request")
					} else {
						page.Want(t, 200, "")
					}
				}
			}
			testkit.WantNoText(t, seen(), "forged")
			for _, hop := range [][]string{{"Connection: Upvs-Actor"}, {"Connection: Upgrade, Upvs-Actor", "Upgrade: websocket"}} {
				f.raw("GET /page", append(hop, accountant)...).Want(t, 200, "")
				testkit.WantText(t, seen(), actor)
			}
			const exact = "/public/%41;x?a=1;b=%20+&&"
			f.raw("GET " + exact)
			testkit.WantText(t, seen(), "GET "+exact+" ")

			// A long target and many cookies fit every buffer on the way.
			long, many := "/company?"+strings.Repeat("a=%2C&", 250), accountant+"; big="+strings.Repeat("c", 7000)
			testkit.WantText(t, f.raw("GET "+long, many, "Accept: text/html").Want(t, 403, middleware.CodeDelegationNotAllowed).Body, "a%3D%252C")
			f.raw("GET /page", many).Want(t, 200, "")
			seen()

			for _, request := range []string{
				"GET /public/%2e%2e/page", "GET /public/..%2fpage", "GET /public/..;/page", `GET /public/..\page`, "GET /public/../page", "GET //company",
				"POST /CONSENT", "POST /consent/", "POST /consent#/public/", "POST /index.php/consent", "GET /saml/../company",
			} {
				if page := f.raw(request, accountant, "Content-Length: 0"); page.Status != 400 && page.Status != 404 {
					t.Errorf("%s gives %d", request, page.Status)
				}
			}
			f.raw("GET /public/", "X-HTTP-Method-Override: POST").Want(t, 400, "ambiguous_request")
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
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		conn, buffered, err := http.NewResponseController(w).Hijack()
		defer func() { _ = testkit.Must(conn, err).Close() }()
		_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: "+r.Header.Get("Upgrade")+"\r\n\r\n")
		line, _ := buffered.ReadString('\n')
		_, _ = io.WriteString(conn, r.Header.Get("Upvs-Delegation")+" "+line)
	}))
	defer service.Close()
	_, port, _ := net.SplitHostPort(service.Listener.Addr().String())
	for _, way := range ways {
		f := startFront(t, way, port, "")
		page, conn := f.send("GET /socket", f.logIn("statutory"), "Origin: "+f.url, "Connection: keep-alive, Upgrade", "Upgrade: websocket", "Sec-WebSocket-Key: a")
		page.Want(t, http.StatusSwitchingProtocols, "")
		_, _ = io.WriteString(conn, "ping\n")
		if line, _ := bufio.NewReader(conn).ReadString('\n'); line != "statutory ping\n" {
			t.Errorf("through %s: %q", way, line)
		}
	}
}
