package gateway_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

const (
	appOrigin   = "https://spa.example.sk"
	fromApp     = "Origin: " + appOrigin
	fromOther   = "Origin: https://other.invalid"
	asksForPOST = "Access-Control-Request-Method: POST"
)

// newSharingRig has no route for /unrouted.
func newSharingRig(t *testing.T, edits ...string) *rig {
	return newRig(t, append([]string{
		"keep_assertion: true", "trusted_origins: [" + appOrigin + "]\n  cors: true", "{match: /, ", "{match: /api/, ",
	}, edits...)...)
}

func wantReadable(t *testing.T, page testkit.Page, want bool) {
	t.Helper()
	origins, credentials := page.Header.Values("Access-Control-Allow-Origin"), page.Header.Values("Access-Control-Allow-Credentials")
	if want && (!slices.Equal(origins, []string{appOrigin}) || !slices.Equal(credentials, []string{"true"}) || strings.Count(page.Header.Get("Vary"), "Origin") != 1) ||
		!want && len(origins)+len(credentials) > 0 {
		t.Errorf("the %d has the headers %v", page.Status, page.Header)
	}
}

func TestTrustedOriginReadsRefusalsInEveryMode(t *testing.T) {
	t.Parallel()
	r := newSharingRig(t)
	accountant := r.session(upvstest.Delegated())
	r.inEveryMode(func(t *testing.T, send sender) {
		for origin, readable := range map[string]bool{fromApp: true, fromOther: false} {
			wantReadable(t, send("GET /api/a", origin).Want(t, 401, middleware.CodeUnauthenticated), readable)
			wantReadable(t, send("GET /optional", origin, accountant).Want(t, 403, middleware.CodeDelegationNotAllowed), readable)
			wantReadable(t, send("GET /unrouted", origin).Want(t, 404, "not_found"), readable)
			wantReadable(t, send("GET /api/../a", origin).Want(t, 400, "ambiguous_request"), readable)
			wantReadable(t, send("GET /api/a", origin, accountant).Want(t, 200, ""), false)
		}
	})
}

func TestTrustedOriginReadsWhatTheProxyAnswersItself(t *testing.T) {
	t.Parallel()
	r := newSharingRig(t, "routes:", "limits: {max_body_bytes: 10}\nroutes:", "bearer:", "bearer:\n  resource: {name: API}")
	session := r.session(upvstest.Self())
	r.pages.HandleFunc("/", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	wantReadable(t, r.raw(r.public, "POST /api/a", fromApp, session, "Content-Length: 11", "\r\n0123456789a").Want(t, 413, middleware.CodeTooLarge), true)
	for _, path := range []string{"/api/a", "/public/"} {
		wantReadable(t, r.raw(r.public, "GET "+path, fromApp, session).Want(t, 502, "upstream_failed"), true)
	}
	for _, path := range []string{"/saml/session", "/.well-known/oauth-protected-resource"} {
		wantReadable(t, r.raw(r.public, "GET "+path, fromApp, session).Want(t, 200, ""), true)
		wantReadable(t, r.raw(r.public, "OPTIONS "+path, fromApp, asksForPOST).Want(t, 204, ""), true)
	}
}

func TestPreflightIsAnsweredButNeverAdmittedInPlaceOfARefusal(t *testing.T) {
	t.Parallel()
	r := newSharingRig(t)
	for _, request := range []string{"OPTIONS /api/a", "OPTIONS /unrouted", "OPTIONS /api/../a"} {
		wantReadable(t, r.raw(r.public, request, fromApp, asksForPOST).Want(t, 204, ""), true)
		for _, dialect := range []string{"caddy", "traefik"} {
			r.ask(dialect, request, fromApp, asksForPOST, "Upvs-Actor: made-up").Want(t, 403, "")
			testkit.WantText(t, r.log.Take(), "a check cannot answer a preflight")
		}
		packed := "Upvs-Refusal: " + r.ask("nginx", request, fromApp, asksForPOST).Want(t, 403, "").Header.Get("Upvs-Refusal")
		wantReadable(t, r.inside("/refusal", packed, fromApp, asksForPOST).Want(t, 204, ""), true)
		r.inside("/refusal", packed, fromOther, asksForPOST).Want(t, 500, "invalid_check")
	}
	// Here the check itself looks like a preflight, and is refused before it is read.
	for _, dialect := range []string{"caddy", "traefik", "nginx"} {
		r.raw(r.internal, "OPTIONS /auth/"+dialect, fromApp, asksForPOST).Want(t, 403, "")
	}
	if r.served.Load() != 0 {
		t.Error("a preflight reached the service")
	}
	r.inEveryMode(func(t *testing.T, send sender) {
		wantReadable(t, send("OPTIONS /api/a", fromOther, asksForPOST).Want(t, 401, middleware.CodeUnauthenticated), false)
		wantReadable(t, send("OPTIONS /public/", fromApp, asksForPOST).Want(t, 200, ""), false)
	})
}

func TestCORSIsOffUntilTurnedOnAndNeedsOrigins(t *testing.T) {
	t.Parallel()
	r := newSharingRig(t, "cors: true", "cors: false")
	wantReadable(t, r.raw(r.public, "OPTIONS /api/a", fromApp, asksForPOST).Want(t, 401, middleware.CodeUnauthenticated), false)
	wantReadable(t, r.raw(r.public, "GET /unrouted", fromApp).Want(t, 404, "not_found"), false)
	r.edit("trusted_origins: ["+appOrigin+"]\n  cors: false", "cors: true")
	testkit.WantError(t, r.server.Reload(t.Context()), "saml.cors needs saml.trusted_origins")
}
