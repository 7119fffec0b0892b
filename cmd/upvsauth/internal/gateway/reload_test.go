package gateway_test

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

// reload takes the same pairs as edit.
func (r *rig) reload(edits ...string) {
	r.t.Helper()
	r.edit(edits...)
	if err := r.server.Reload(r.t.Context()); err != nil {
		r.t.Fatal(err)
	}
}

// serveUntilDown serves a document until down is set.
func serveUntilDown(t *testing.T, document []byte) (address string, down *atomic.Bool) {
	down = new(atomic.Bool)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if down.Load() {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		_, _ = w.Write(document)
	}))
	t.Cleanup(server.Close)
	return server.URL, down
}

func TestReloadKeepsDownloadedMetadata(t *testing.T) {
	t.Parallel()
	r := prepare(t)
	idp := testkit.StartChangingIdP(t, r.clock.Now)
	testkit.WriteFile(t, filepath.Join(r.dir, "idp.xml"), idp.Old.Metadata())
	testkit.WriteFile(t, filepath.Join(r.dir, "next.xml"), idp.New.Metadata())
	source, down := serveUntilDown(t, idp.New.Metadata())
	r.edit("saml:\n", "saml:\n  idp_metadata_url: "+source+"\n")
	r.start()
	idp.Register(testkit.Must(config.Metadata(filepath.Join(r.dir, "gateway.yaml"))))
	logsIn := func(signer *upvstest.IdP) bool {
		b := testkit.NewBrowser(t)
		b.LogInAt(signer, r.url+"/saml/login?return=/saml/metadata", upvstest.Self())
		return b.Get(r.url+"/saml/session").Status == http.StatusOK
	}
	eventually(t, "the metadata is downloaded", func() bool { return logsIn(idp.New) })
	down.Store(true)

	// After a change of the source, neither the old download nor the saved file may stand in for it.
	for _, edit := range [][2]string{{source, source + "/moved"}, {"routes:", "ca: sp-signing.crt\nroutes:"}} {
		r.edit(edit[0], edit[1])
		testkit.WantError(t, r.server.Reload(t.Context()), "saml.idp_metadata_url must answer", "502")
		r.edit(edit[1], edit[0])
	}
	down.Store(false)
	r.reload(source, source+"/moved")
	down.Store(true)

	for _, edits := range [][]string{
		nil, {"idle_timeout: 20m", "idle_timeout: 30m"}, {"saml:\n", "saml:\n  rollover_idp_metadata: next.xml\n"},
		{"  rollover_idp_metadata: next.xml\n", ""}, {"  idp_metadata: idp.xml\n", ""}, nil,
	} {
		r.reload(edits...)
		if current, withdrawn := logsIn(idp.New), logsIn(idp.Old); !current || withdrawn {
			t.Fatalf("after the change %q, the current key logs in: %v, and the withdrawn key: %v", edits, current, withdrawn)
		}
	}

	// A file that the operator has just put in place counts, but only until the URL answers.
	r.reload("saml:\n", "saml:\n  idp_metadata: idp.xml\n")
	if !logsIn(idp.Old) {
		t.Error("a new saved file is not used while the URL is down")
	}
	// A saved file that the operator has removed is not kept.
	r.edit("  idp_metadata: idp.xml\n", "")
	testkit.WantError(t, r.server.Reload(t.Context()), "not ready", "metadata")
	down.Store(false)
	r.reload()
	eventually(t, "the metadata is downloaded again", func() bool { return logsIn(idp.New) })
}

func TestReloadKeepsDownloadedKeys(t *testing.T) {
	t.Parallel()
	current, withdrawn := testkit.RSAKey("a"), testkit.RSAKey("b")
	issuer := testkit.NewIssuer(t, current, withdrawn)
	r := newRig(t, `{url: "$IDP", `, `{url: "`+issuer.URL+`", audiences: [my-api]}, {url: "$IDP", `)
	status := func(key testkit.TokenKey) int {
		return r.raw(r.public, "GET /", "Authorization: Bearer "+key.Sign(testkit.Claims(issuer.URL, r.clock.Now()))).Status
	}
	eventually(t, "both keys pass", func() bool { return status(current) == 200 && status(withdrawn) == 200 })
	issuer.Publish(current)
	r.reload()
	eventually(t, "the reload has fetched the keys", func() bool { return status(withdrawn) == 401 })

	issuer.Serve(http.NotFound)
	for _, edits := range [][]string{nil, {`"$IDP", audiences: [my-api]`, `"$IDP", audiences: [other]`}} {
		r.reload(edits...)
		if good, bad := status(current), status(withdrawn); good != 200 || bad == 200 {
			t.Errorf("after the change %q, the current key gets %d, and the withdrawn key %d", edits, good, bad)
		}
	}
	r.raw(r.public, "GET /", r.token(upvstest.Self())).Want(t, 401, middleware.CodeInvalidToken) // so the change is in force
}

func TestReloadKeepsTheDiscoveredURLOfTheKeys(t *testing.T) {
	t.Parallel()
	current, withdrawn := testkit.RSAKey("a"), testkit.RSAKey("b")
	keys := testkit.NewIssuer(t, current, withdrawn)
	var down atomic.Bool
	discovery := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if down.Load() {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		_, _ = w.Write(testkit.JSON{"issuer": testkit.Quote("http://" + request.Host), "jwks_uri": testkit.Quote(keys.URL + "/jwks")}.Bytes())
	}))
	defer discovery.Close()
	r := newRig(t, `{url: "$IDP", `, `{url: "`+discovery.URL+`", audiences: [my-api]}, {url: "$IDP", `)
	status := func() int {
		return r.raw(r.public, "GET /", "Authorization: Bearer "+withdrawn.Sign(testkit.Claims(discovery.URL, r.clock.Now()))).Status
	}
	eventually(t, "the key passes", func() bool { return status() == 200 })
	down.Store(true)
	keys.Publish(current)
	r.reload(`"$IDP", audiences: [my-api]`, `"$IDP", audiences: [other]`)
	eventually(t, "the withdrawn key is refused", func() bool { return status() == 401 })
}

func TestReloadReplacesOnlyThePartsThatHaveChanged(t *testing.T) {
	t.Parallel()
	r := prepare(t)
	var questions, connections atomic.Int64
	toIdP := httputil.NewSingleHostReverseProxy(testkit.Must(url.Parse(r.idp.URL())))
	endpoint := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		if !strings.Contains(string(body), "readiness") {
			questions.Add(1)
		}
		request.Body = io.NopCloser(strings.NewReader(string(body)))
		toIdP.ServeHTTP(w, request)
	}))
	defer endpoint.Close()
	service := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		w.Header().Set("Token", request.Header.Get("Upvs-Token")) // net/http always reuses the connection of a response without a body
	}))
	service.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			connections.Add(1)
		}
	}
	service.Start()
	defer service.Close()
	secret := testkit.WriteFile(t, filepath.Join(r.dir, "secret"), []byte("one"))
	r.edit("$UPSTREAM", service.URL, issuers,
		issuers+`  introspection: [{issuer: "$IDP", url: "`+endpoint.URL+`/introspect", client_id: a, client_secret: {file: secret}, audiences: my-api}]`+"\n")
	r.start()
	opaque := "Authorization: Bearer " + r.idp.Issue(upvstest.Self(), "my-api", upvstest.TokenOptions{Opaque: true})

	var signed string
	wantNew := func(want string) {
		t.Helper()
		before := signed
		signed = r.raw(r.public, "GET /", opaque).Want(t, 200, "").Header.Get("Token")
		var got []string
		if questions.Swap(0) > 0 {
			got = append(got, "introspection")
		}
		if signed != before {
			got = append(got, "signer")
		}
		if connections.Swap(0) > 0 {
			got = append(got, "connection")
		}
		if strings.Join(got, " ") != want {
			t.Errorf("these are new: %q; want %q", got, want)
		}
	}
	wantNew("introspection signer connection")
	r.reload("routes:", "# A comment.\nroutes:\n  - {match: /new, access: public}", "audiences: [my-api]", "audiences: [other]")
	wantNew("")
	testkit.WriteFile(t, secret, []byte("two"))
	r.reload()
	wantNew("introspection")
	testkit.WriteFile(t, filepath.Join(r.dir, "a.key"), testkit.Must(os.ReadFile(filepath.Join(r.dir, "sp-signing.key"))))
	r.reload()
	wantNew("signer")
	r.reload("routes:", "limits: {upstream_timeout: 2m}\nroutes:")
	wantNew("connection")

	// A refused reload closes no part that it has shared, and the login's endpoints keep their language.
	r.edit("routes:", "language: en\nroutes:", `issuers: [{url: "$IDP"`, `issuers: [{url: "`+service.URL+`"`)
	testkit.WantError(t, r.server.Reload(t.Context()), "not ready", service.URL)
	connections.Store(0)
	wantNew("")
	testkit.WantText(t, r.raw(r.public, "GET /saml/logout", "Accept: text/html").Body, `lang="sk"`)
}

// The test is not parallel, because it measures the heap.
func TestAnOpenStreamKeepsNoReplacedCache(t *testing.T) {
	key := testkit.EdKey("a")
	issuer := testkit.NewIssuer(t, key)
	r := newRig(t, "$IDP", issuer.URL, "routes:", "audit_log: off\nroutes:")
	token := func(n int) string {
		padding := testkit.JSON{"jti": testkit.Quote(strconv.Itoa(n) + strings.Repeat("x", 8000))}
		return "Authorization: Bearer " + key.Sign(testkit.Claims(issuer.URL, r.clock.Now()).With(padding))
	}
	liveMiB := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc >> 20)
	}
	streams := r.openStreams("a", token(0))
	empty := liveMiB()
	b := testkit.NewBrowser(t)
	for n := range 1000 {
		b.Get("http://"+r.internal+"/auth/caddy", "X-Forwarded-Method", "GET", "X-Forwarded-Uri", "/", "Authorization", token(n)[len("Authorization: "):]).Want(t, 200, "")
	}
	full := liveMiB()
	r.reload()
	kept := liveMiB()
	r.reload("[my-api]", "[my-api, other]")
	if replaced := liveMiB(); full-empty < 8 || kept < full-3 || replaced > empty+4 {
		t.Errorf("the heap has %d MiB at first, %d with the tokens, %d after a reload, and %d after the issuer has changed", empty, full, kept, replaced)
	}
	for _, s := range streams {
		s.flows()
	}
}

func TestARetriedLogoutOutlivesAReload(t *testing.T) {
	t.Parallel()
	r := newRig(t, "saml:\n", "saml:\n  on_logout: $UPSTREAM/logout\n")
	var told atomic.Bool
	r.pages.HandleFunc("/logout", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) })
	r.pages.HandleFunc("/moved", func(http.ResponseWriter, *http.Request) { told.Store(true) })
	r.raw(r.public, "POST /saml/logout", r.session(upvstest.Self())).Want(t, 303, "")
	r.reload("idle_timeout: 20m", "idle_timeout: 30m")
	r.reload("$UPSTREAM/logout", "$UPSTREAM/moved")
	eventually(t, "the service hears of the logout at its new address", told.Load)
}

func TestACancelledReloadChangesNothing(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	hung := testkit.NewIssuer(t)
	r := newRig(t, "$IDP", hung.URL) // which is not ready either, so its fault would excuse the new one's
	session := r.session(upvstest.Statutory())
	hung.Serve(func(_ http.ResponseWriter, request *http.Request) {
		cancel()
		<-request.Context().Done()
	})
	r.edit("{match: /, delegation: any}", "{match: /, delegation: self}")
	testkit.WantError(t, r.server.Reload(ctx), "canceled")
	r.raw(r.public, "GET /", session).Want(t, 200, "")
}
