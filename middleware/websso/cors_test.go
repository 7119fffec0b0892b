package websso_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/go-chi/cors"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

const appOrigin = "https://app.example.sk"

func sharing(on bool) func(*websso.Config) {
	return func(c *websso.Config) { c.TrustedOrigins, c.CORS = []string{appOrigin}, on }
}

var asksForPUT = []string{"Access-Control-Request-Method", "PUT", "Access-Control-Request-Headers", "content-type,x-subject"}

func fetchFrom(t *testing.T, b *testkit.Browser, origin, method, url string, headers ...string) testkit.Page {
	t.Helper()
	return b.Do(testkit.Must(http.NewRequestWithContext(t.Context(), method, url, nil)), append([]string{"Origin", origin, "Sec-Fetch-Mode", "cors"}, headers...)...)
}

func joined(page testkit.Page, name string) string {
	return strings.ToLower(strings.Join(page.Header.Values(name), ", "))
}

// wantShared checks what a browser would. A second value of either header fails there too.
func wantShared(t *testing.T, page testkit.Page, want bool) {
	t.Helper()
	if !want {
		for name := range page.Header {
			if strings.HasPrefix(name, "Access-Control-") {
				t.Errorf("%s has %s", page.URL, name)
			}
		}
		return
	}
	if joined(page, "Access-Control-Allow-Origin") != appOrigin || joined(page, "Access-Control-Allow-Credentials") != "true" ||
		strings.Count(joined(page, "Vary"), "origin") != 1 {
		t.Errorf("%s has the headers %v", page.URL, page.Header)
	}
}

func TestOnlyTrustedOriginsReadOurAnswers(t *testing.T) {
	t.Parallel()
	for _, on := range []bool{true, false} {
		s := testkit.NewService(t, sharing(on))
		stranger := testkit.NewBrowser(t)
		accountant, _ := s.LogIn(upvstest.Delegated())
		for _, origin := range []string{appOrigin, appOrigin + ".invalid", appOrigin + ":8443", "http://app.example.sk", "null", ""} {
			for _, c := range []struct {
				b      *testkit.Browser
				path   string
				status int
				code   middleware.Code
			}{
				{stranger, "/", 401, middleware.CodeUnauthenticated},
				{accountant, "/personal", 403, middleware.CodeDelegationNotAllowed},
				{stranger, "/saml/session", 401, middleware.CodeUnauthenticated},
				{accountant, "/saml/session", 200, ""},
				{accountant, "/saml/logout", 405, middleware.CodeMethodNotAllowed},
				{stranger, "/saml/session.js", 200, ""},
				{stranger, "/saml/metadata", 200, ""},
				{stranger, "/saml/other", 404, ""},
			} {
				page := fetchFrom(t, c.b, origin, http.MethodGet, s.URL+c.path).Want(t, c.status, c.code)
				wantShared(t, page, on && origin == appOrigin)
				if varies := strings.Contains(joined(page, "Vary"), "origin"); varies != on {
					t.Errorf("%s has Vary %q", c.path, joined(page, "Vary"))
				}
			}
			served := fetchFrom(t, accountant, origin, http.MethodGet, s.URL).Want(t, 200, "")
			wantShared(t, served, false)
			testkit.WantNoText(t, joined(served, "Vary"), "origin")
		}
	}
}

func TestPreflightsAreAnsweredInPlaceOfARefusal(t *testing.T) {
	t.Parallel()
	s, off, stranger := testkit.NewService(t, sharing(true)), testkit.NewService(t, sharing(false)), testkit.NewBrowser(t)
	person, _ := s.LogIn(upvstest.Self())
	for path, status := range map[string]int{"/": 401, "/personal": 401, "/saml/session": 405, "/saml/logout": 405} {
		for _, b := range []*testkit.Browser{stranger, person} {
			page := fetchFrom(t, b, appOrigin, http.MethodOptions, s.URL+path, asksForPUT...).Want(t, 204, "")
			wantShared(t, page, true)
			if page.Header.Get("Access-Control-Allow-Methods") != "PUT" || joined(page, "Access-Control-Allow-Headers") != "content-type,x-subject" {
				t.Errorf("%s allows %v", path, page.Header)
			}
			testkit.WantText(t, joined(page, "Vary"), "access-control-request-method", "access-control-request-headers")
		}
		code := map[int]middleware.Code{401: middleware.CodeUnauthenticated, 405: middleware.CodeMethodNotAllowed}[status]
		wantShared(t, fetchFrom(t, stranger, "https://other.invalid", http.MethodOptions, s.URL+path, asksForPUT...).Want(t, status, code), false)
		wantShared(t, fetchFrom(t, stranger, appOrigin, http.MethodOptions, off.URL+path, asksForPUT...).Want(t, status, code), false)
		wantShared(t, fetchFrom(t, stranger, appOrigin, http.MethodOptions, s.URL+path).Want(t, status, code), true)
	}
	fetchFrom(t, stranger, appOrigin, http.MethodGet, s.URL, asksForPUT...).Want(t, 401, middleware.CodeUnauthenticated)
	// Optional admits it, so it is the service's to answer.
	wantShared(t, fetchFrom(t, stranger, appOrigin, http.MethodOptions, s.URL+"/optional", asksForPUT...).Want(t, 200, ""), false)
}

func TestCORSBesideTheUsersOwnMiddleware(t *testing.T) {
	t.Parallel()
	s, stranger := testkit.NewService(t, sharing(true)), testkit.NewBrowser(t)
	accountant, _ := s.LogIn(upvstest.Delegated())
	tokens := testkit.Must(bearer.New(bearer.Config{Issuers: []bearer.Issuer{{URL: "urn:issuer", Audiences: []string{"a"}, Keys: testkit.RSAKey("a").JWK()}}}))
	defer func() { _ = tokens.Close() }()
	auth := testkit.Must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{tokens, s.SSO}, Logger: s.Log.Logger()}))
	theirs := cors.Handler(cors.Options{
		AllowedOrigins: []string{appOrigin}, AllowedMethods: []string{"GET", "PUT"}, AllowedHeaders: []string{"*"},
		ExposedHeaders: []string{"X-Total", "Retry-After"}, AllowCredentials: true,
	})
	guarded := middleware.ForbidDelegation()(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the guarded handler ran") }))
	for name, handler := range map[string]http.Handler{
		"outside": theirs(auth.Required(guarded)), "inside": auth.Required(theirs(guarded)), "inside Optional": auth.Optional(theirs(guarded)),
		"none, with Optional": auth.Optional(guarded),
	} {
		t.Run(name, func(t *testing.T) {
			server := httptest.NewServer(handler)
			defer server.Close()
			for _, authorization := range []string{"", "Bearer bad"} {
				page := fetchFrom(t, stranger, appOrigin, http.MethodOptions, server.URL, append([]string{"Authorization", authorization}, asksForPUT...)...)
				if wantShared(t, page, true); page.Status/100 != 2 || joined(page, "Access-Control-Allow-Methods") != "put" {
					t.Errorf("the preflight gets %d, %v", page.Status, page.Header)
				}
			}
			wantShared(t, fetchFrom(t, stranger, appOrigin, http.MethodGet, server.URL).Want(t, 401, middleware.CodeUnauthenticated), true)
			wantShared(t, fetchFrom(t, stranger, appOrigin, http.MethodGet, server.URL, "Authorization", "Bearer bad").Want(t, 401, middleware.CodeInvalidToken), true)
			refused := fetchFrom(t, accountant, appOrigin, http.MethodGet, server.URL).Want(t, 403, middleware.CodeDelegationNotAllowed)
			wantShared(t, refused, true)
			exposed := joined(refused, "Access-Control-Expose-Headers")
			testkit.WantText(t, exposed, "www-authenticate", "dpop-nonce")
			if strings.Count(exposed, "retry-after") != 1 || strings.Contains(exposed, "x-total") == strings.HasPrefix(name, "none") {
				t.Errorf("the exposed headers are %s", exposed)
			}
		})
	}
}

func TestCORSNeedsTrustedOrigins(t *testing.T) {
	t.Parallel()
	config := testkit.NewService(t, sharing(true)).Config
	config.TrustedOrigins = nil
	_, err := websso.New(config)
	testkit.WantError(t, err, "CORS needs TrustedOrigins")
}
