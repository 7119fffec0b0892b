package gateway_test

import (
	"crypto/tls"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestReloadKeepsSessionsAndChangesNothingOnAFault(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	director := r.session(upvstest.Statutory())
	r.edit("{match: /, delegation: any}", "{match: /, delegation: self, min_level: }")
	testkit.WantError(t, r.server.Reload(t.Context()), "gateway.yaml:23: routes[5].min_level has no value")
	r.raw(r.public, "GET /", director).Want(t, 200, "")

	r.edit(", min_level: }", "}", "listen: $PUBLIC", "listen: 127.0.0.1:1")
	testkit.WantError(t, r.server.Reload(t.Context()), "a restart is needed")
	r.raw(r.public, "GET /", director).Want(t, 200, "")

	r.edit("127.0.0.1:1", "$PUBLIC")
	testkit.Must(0, r.server.Reload(t.Context()))
	r.raw(r.public, "GET /", director).Want(t, 403, middleware.CodeDelegationNotAllowed)
	testkit.WantText(t, r.inside("/metrics").Body, `upvsauth_reloads_total{result="failed"} 2`, `upvsauth_reloads_total{result="ok"} 1`)
}

func TestAnOldFaultExcusesOnlyItselfOnAReload(t *testing.T) {
	t.Parallel()
	key := testkit.RSAKey("a")
	good, bad := testkit.NewIssuer(t, key), testkit.NewIssuer(t)
	bad.Serve(http.NotFound)
	r := newRig(t, `{url: "$IDP", `, `{url: "`+bad.URL+`", audiences: [my-api]}, {url: "`+good.URL+`", `)
	token := "Authorization: Bearer " + key.Sign(testkit.Claims(good.URL, r.clock.Now()))
	testkit.Must(0, r.server.Reload(t.Context()))
	r.edit(`{url: "`+good.URL+`", `, `{url: "`+good.URL+`", jwks_url: "`+bad.URL+`/missing", `)
	testkit.WantError(t, r.server.Reload(t.Context()), "not ready", good.URL)
	r.raw(r.public, "GET /", token).Want(t, 200, "")

	r.edit("routes:", "redis: {addresses: ["+r.internal+"]}\nroutes:") // it would strand the sessions in memory
	testkit.WantError(t, r.server.Reload(t.Context()), "a restart is needed")
}

func TestProbesAndMetricsAreInternal(t *testing.T) {
	t.Parallel()
	issuer := testkit.NewIssuer(t)
	r := newRig(t, "$IDP", issuer.URL)
	r.inside("/healthz").Want(t, 200, "")
	testkit.WantNoText(t, r.inside("/readyz").Want(t, 503, "").Body, issuer.URL)
	testkit.WantText(t, r.log.Take(), "not ready", "no usable key")
	for _, path := range []string{"/healthz", "/readyz", "/metrics", "/jwks"} {
		r.raw(r.public, "GET "+path).Want(t, 401, middleware.CodeUnauthenticated)
	}
	r.raw(r.public, "GET /public/")
	testkit.WantText(t, r.inside("/metrics").Body, `upvsauth_decisions_total{check="authenticate",outcome="refused",code="unauthenticated"} 4`,
		`upvsauth_upstream_responses_total{status="2xx"} 1`, `upvsauth_upstream_duration_seconds_bucket{le="+Inf"} 1`, "go_goroutines")
}

func TestAuditLog(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "audit_log: audit.json\nroutes:")
	name, session := filepath.Join(r.dir, "audit.json"), r.session(upvstest.Delegated())
	testkit.Must(0, os.Rename(name, name+".1"))
	testkit.Must(0, r.server.Reload(t.Context()))
	r.raw(r.public, "POST /consent?secret=1", session)
	r.raw(r.public, "GET /secret/../x")
	r.shutdown(t.Context()) // which writes what is left

	text := string(testkit.Must(os.ReadFile(name))) //nolint:gosec // the test's own file
	testkit.WantNoText(t, text+r.log.Take(), "secret", "Peter", "rc://", strings.SplitN(session, "=", 2)[1])
	var got []string
	for line := range strings.Lines(text) {
		var d struct{ Check, Outcome, Code, Method, Route, Actor, Delegation string }
		testkit.Must(0, json.Unmarshal([]byte(line), &d))
		got = append(got, strings.Join([]string{d.Check, d.Outcome, d.Code, d.Method, d.Route, d.Actor, d.Delegation}, "|"))
	}
	who := "|POST|POST /consent|" + upvstest.Delegated().Actor.ID.String() + "|delegated"
	if want := "authenticate|allowed|" + who + "\nForbidDelegation|refused|delegation_not_allowed" + who + "\nroute|refused|ambiguous_request|GET|||"; strings.Join(got, "\n") != want {
		t.Errorf("the log is:\n%s", text)
	}
}

func TestServiceThatIsDownGivesAPage(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "limits: {max_body_bytes: 10}\nlanguage: en\nroutes:")
	session := r.session(upvstest.Self())
	r.pages.HandleFunc("/crash", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	r.pages.HandleFunc("/hang", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	form := []string{session, "Accept: text/html", "Content-Length: 4", "\r\na=12"}

	// It may have arrived, so the page must not offer to send it again.
	crashed := r.raw(r.public, "POST /crash", form...).Want(t, 502, "upstream_failed")
	testkit.WantText(t, crashed.Body, "did not answer", "Back to the service")
	testkit.WantNoText(t, crashed.Body, "Nothing was sent")

	r.raw(r.public, "POST /", session, "Content-Length: 10", "\r\n0123456789").Want(t, 200, "")
	r.raw(r.public, "POST /", session, "Content-Length: 11", "\r\n0123456789a").Want(t, 413, middleware.CodeTooLarge)
	r.raw(r.public, "POST /", session, "Transfer-Encoding: chunked", "\r\nb\r\n0123456789a\r\n0").Want(t, 413, middleware.CodeTooLarge)

	// Only the request that is to miss the limit gets it, because on a busy machine any may.
	r.edit("max_body_bytes: 10", "upstream_timeout: 1s")
	testkit.Must(0, r.server.Reload(t.Context()))
	r.raw(r.public, "GET /hang", session).Want(t, 504, "upstream_failed")
	testkit.WantText(t, r.log.Take(), "upstream_timeout")

	r.service.Close()
	r.edit("upstream_timeout: 1s", "upstream_timeout: 1m")
	testkit.Must(0, r.server.Reload(t.Context())) // which has no connection to the service
	testkit.WantText(t, r.raw(r.public, "POST /", form...).Want(t, 502, middleware.CodeUnavailable).Body, "Nothing was sent", `id="resend"`)
	testkit.WantText(t, r.raw(r.public, "GET /public/?secret", "Accept: text/html").Want(t, 502, middleware.CodeUnavailable).Body, "unavailable for the moment")
	log := r.log.Take()
	testkit.WantText(t, log, "level=ERROR", "refused")
	testkit.WantNoText(t, log, "secret")
}

func TestLargeHeadersAreRefused(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "limits: {max_header_bytes: 8192}\nroutes:")
	r.raw(r.public, "GET /public/", "X: "+strings.Repeat("a", 8000)).Want(t, 200, "")
	r.raw(r.public, "GET /public/", "X: "+strings.Repeat("a", 13000)).Want(t, 431, "")
}

// The limits are a second, and a connection that outlasts them fails the test after thirty.
func TestSlowClientsAreCutOff(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "limits: {header_timeout: 1s, stall_timeout: 1s, keep_alive: 1s}\nroutes:")
	ended := make(chan error, 1)
	r.pages.HandleFunc("/public/endless", func(w http.ResponseWriter, _ *http.Request) {
		_, err := io.CopyN(w, zeros{}, 1<<30)
		ended <- err
	})
	_, _ = io.WriteString(r.dial(r.public), "GET /public/endless HTTP/1.1\r\nHost: a\r\n\r\n")
	stalled := map[string]io.ReadWriter{}
	for _, start := range []string{
		"GET /public/ HTTP/1.1\r\nHost: a\r\n", "GET /public/ HTTP/1.1\r\nHost: a\r\n\r\n",
		"POST /public/ HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n1", "POST /refused HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n1",
		"POST /refused HTTP/1.1\r\nHost: a\r\nAccept: text/html\r\nContent-Length: 9\r\n\r\n1",
	} {
		stalled[start] = r.dial(r.public)
		_, _ = io.WriteString(stalled[start], start)
	}
	for start, conn := range stalled {
		if _, err := io.ReadAll(conn); os.IsTimeout(err) {
			t.Errorf("the connection stays open after %q", start)
		}
	}
	if <-ended == nil {
		t.Error("a client that reads nothing got it all")
	}
}

func TestTLSFromFilesIsRenewedOnReload(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "tls: {key: a.key, certificate: a.crt}\nroutes:", "public_url: http:", "public_url: https:")
	for _, name := range []string{"a", "sp-signing"} {
		r.edit("tls: {key: a.key, certificate: a.crt}", "tls: {key: "+name+".key, certificate: "+name+".crt}")
		testkit.Must(0, r.server.Reload(t.Context()))
		b := testkit.NewBrowser(t)
		b.Client.Transport = &http.Transport{ForceAttemptHTTP2: true, TLSClientConfig: &tls.Config{
			InsecureSkipVerify: true, //nolint:gosec // the certificate is compared instead
			VerifyConnection: func(state tls.ConnectionState) error {
				if !state.PeerCertificates[0].Equal(testkit.Key(name).Leaf) || state.NegotiatedProtocol != "h2" {
					t.Errorf("the certificate is not %s, or the protocol is %q", name, state.NegotiatedProtocol)
				}
				return nil
			},
		}}
		got := seen(b.Post("https://"+r.public+"/public/", map[string][]string{"a": {"1"}}).Want(t, 200, ""))
		if b.Client.CloseIdleConnections(); got.Body != "a=1" || got.Header.Get("X-Forwarded-Proto") != "https" {
			t.Errorf("%+v", got)
		}
	}
}
