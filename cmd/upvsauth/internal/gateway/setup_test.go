package gateway_test

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/gateway"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

const baseConfig = `public_url: http://$PUBLIC
listen: $PUBLIC
upstream: $UPSTREAM
internal_listen: $INTERNAL
saml:
  entity_id: https://app.example.sk
  idp_metadata: idp.xml
  signing: {key: sp-signing.key, certificate: sp-signing.crt}
  session_lifetime: 8h
  idle_timeout: 20m
  keep_assertion: true
bearer:
  issuers: [{url: "$IDP", audiences: [my-api]}]
identity:
  attributes: [Subject.eDeskStatus, Actor.FirstName]
  token: {key: a.key, audience: service}
routes:
  - {match: /public/, access: public}
  - {match: /optional, access: optional, delegation: self}
  - {match: POST /consent, delegation: self, min_level: 3}
  - {match: /level3, delegation: any, min_level: 3, max_age: 5m}
  - {match: "/subjects/{id}/", delegation: [0, 1], subject: id}
  - {match: /, delegation: any}
`

// rig is a gateway between the test IdP and a service that tells what it has received.
type rig struct {
	t                *testing.T
	dir, text        string
	public, internal string // hosts and ports
	url              string
	idp              *upvstest.IdP
	pages            *http.ServeMux // of the service
	service          *httptest.Server
	served           atomic.Int64
	server           *gateway.Server
	clock            testkit.Clock
	log, audit       testkit.Log
}

// received is what the service has seen.
type received struct {
	Method, URI, Host, Body string
	Header, Trailer         http.Header
}

// newRig takes pairs of old and new text, which change the configuration.
func newRig(t *testing.T, edits ...string) *rig {
	r := prepare(t, edits...)
	r.start()
	return r
}

func prepare(t *testing.T, edits ...string) *rig {
	r := &rig{t: t, dir: t.TempDir(), text: baseConfig, public: "127.0.0.1:" + testkit.Port(t), internal: "127.0.0.1:" + testkit.Port(t), pages: http.NewServeMux()}
	r.url = "http://" + r.public
	r.idp = upvstest.Start(t, upvstest.Config{Key: testkit.Key("idp"), Now: r.clock.Now})
	r.service = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		r.served.Add(1)
		if handler, pattern := r.pages.Handler(request); pattern != "" {
			handler.ServeHTTP(w, request)
			return
		}
		body, _ := io.ReadAll(request.Body)
		_ = json.NewEncoder(w).Encode(received{request.Method, request.RequestURI, request.Host, string(body), request.Header, request.Trailer})
	}))
	t.Cleanup(r.service.Close)
	for _, name := range []string{"sp-signing", "a"} {
		testkit.WritePair(t, r.dir, name)
	}
	testkit.WriteFile(t, filepath.Join(r.dir, "idp.xml"), r.idp.Metadata())
	r.edit(edits...)
	return r
}

func (r *rig) start() { r.startUnder(r.t.Context()) }

// startUnder gives every request the values of ctx.
func (r *rig) startUnder(ctx context.Context) {
	name := filepath.Join(r.dir, "gateway.yaml")
	server, err := gateway.Start(ctx, gateway.Options{
		Load: func() (*config.File, error) { return config.Load(name, nil) }, Logger: r.log.Logger(), Stdout: &r.audit, Now: r.clock.Now,
		LostLines: func() uint64 { return 0 },
	})
	if r.server = server; err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() {
		if r.server != nil {
			r.server.Shutdown(ctx) // which has ended
		}
	})
	testkit.Must(0, r.idp.Register(testkit.Must(config.Metadata(name))))
}

func (r *rig) edit(edits ...string) {
	for pair := range slices.Chunk(edits, 2) {
		if !strings.Contains(r.text, pair[0]) {
			r.t.Fatalf("the configuration has no %q", pair[0])
		}
		r.text = strings.Replace(r.text, pair[0], pair[1], 1)
	}
	text := strings.NewReplacer("$PUBLIC", r.public, "$INTERNAL", r.internal, "$UPSTREAM", r.service.URL, "$IDP", r.idp.URL()).Replace(r.text)
	testkit.WriteFile(r.t, filepath.Join(r.dir, "gateway.yaml"), []byte(text))
}

// session returns the header of a new session.
func (r *rig) session(p upvstest.Persona) string {
	b := testkit.NewBrowser(r.t)
	b.LogInAt(r.idp, r.url+"/saml/login?return=/saml/metadata", p)
	return "Cookie: " + b.Cookies(r.url)[0].String()
}

func (r *rig) token(p upvstest.Persona) string {
	return "Authorization: Bearer " + r.idp.Token(p, "my-api")
}

func (r *rig) dial(address string) net.Conn {
	conn := testkit.Must(new(net.Dialer).DialContext(r.t.Context(), "tcp", address))
	r.t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(30 * time.Second))
	return conn
}

// raw sends bytes that net/http's client would tidy. A header that begins with a line
// break is the body.
func (r *rig) raw(address, request string, headers ...string) testkit.Page {
	r.t.Helper()
	conn := r.dial(address)
	defer func() { _ = conn.Close() }()
	_, _ = fmt.Fprintf(conn, "%s HTTP/1.1\r\n%s\r\n\r\n", request, strings.Join(append([]string{"Host: " + address}, headers...), "\r\n"))
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		r.t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	return testkit.Page{Status: response.StatusCode, Header: response.Header, Body: string(testkit.Must(io.ReadAll(response.Body)))}
}

func (r *rig) inside(path string, headers ...string) testkit.Page {
	r.t.Helper()
	return r.raw(r.internal, "GET "+path, headers...)
}

func (r *rig) ask(dialect, request string, headers ...string) testkit.Page {
	r.t.Helper()
	method, target, _ := strings.Cut(request, " ")
	return r.inside("/auth/"+dialect, append([]string{"X-Forwarded-Method: " + method, "X-Forwarded-Uri: " + target}, headers...)...)
}

// outcome is what the client gets and, if that is 200, the headers for the service.
type outcome struct {
	testkit.Page
	passed http.Header
}

type sender func(request string, headers ...string) outcome

// inEveryMode runs a test through the proxy, and as each kind of proxy would ask.
func (r *rig) inEveryMode(test func(t *testing.T, send sender)) {
	check := func(dialect string) sender {
		return func(request string, headers ...string) outcome {
			page := r.ask(dialect, request, headers...)
			if page.Status == http.StatusOK || dialect != "nginx" {
				return outcome{page, page.Header}
			}
			if page.Status != http.StatusUnauthorized && page.Status != http.StatusForbidden {
				r.t.Errorf("nginx does not understand %d", page.Status)
			}
			return outcome{Page: r.inside("/refusal", "Upvs-Refusal: "+page.Header.Get("Upvs-Refusal"))}
		}
	}
	for name, send := range map[string]sender{
		"caddy": check("caddy"), "traefik": check("traefik"), "nginx": check("nginx"),
		"proxy": func(request string, headers ...string) outcome {
			before := r.served.Load()
			page := r.raw(r.public, request, headers...)
			if reached := r.served.Load() > before; reached != (page.Status == http.StatusOK) {
				r.t.Errorf("%s gives %d, and reaches the service: %v", request, page.Status, reached)
			}
			return outcome{page, seen(page).Header}
		},
	} {
		r.t.Run(name, func(t *testing.T) { test(t, send) })
	}
}

func seen(page testkit.Page) (got received) {
	_ = json.Unmarshal([]byte(page.Body), &got) // a refusal leaves it empty
	return got
}

// audited returns the audit log since the last call. It ends that with a decision of its own,
// to know when the queue has been written.
func (r *rig) audited() (text string) {
	r.t.Helper()
	r.raw(r.internal, "MARK /assertion")
	eventually(r.t, "the audit log is written", func() bool {
		text += r.audit.Take()
		return strings.Contains(text, `"method":"MARK"`)
	})
	return text[:strings.LastIndex(text, `{"time"`)]
}

func (r *rig) shutdown(ctx context.Context) bool {
	server := r.server
	r.server = nil
	return server.Shutdown(ctx)
}
