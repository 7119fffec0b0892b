package middleware_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/go-chi/chi/v5"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
)

type guard = func(http.Handler) http.Handler

var show = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
	p, ok := authctx.From(r.Context())
	_, _ = fmt.Fprintln(w, ok, p.Source, p)
})

// routers put guards on /subjects/{id}.
var routers = map[string]func(guards ...guard) http.Handler{
	"chi": func(guards ...guard) http.Handler {
		r := chi.NewRouter()
		r.With(guards...).Handle("/subjects/{id}", show)
		return r
	},
	"chi sub-router": func(guards ...guard) http.Handler {
		r := chi.NewRouter()
		r.Route("/subjects/{id}", func(r chi.Router) {
			r.Use(guards...)
			r.Handle("/", show)
		})
		return r
	},
	"ServeMux": func(guards ...guard) http.Handler {
		mux := http.NewServeMux()
		mux.Handle("/subjects/{id}", chi.Chain(guards...).Handler(show))
		return mux
	},
}

// api has both authenticators, with the session listed first on purpose.
type api struct {
	*testkit.Service
	t      *testing.T
	issuer *testkit.Issuer
	auth   *middleware.Auth
}

func newAPI(t *testing.T, edits ...func(*middleware.Config)) *api {
	a := &api{Service: testkit.NewService(t), t: t, issuer: testkit.NewIssuer(t, testkit.RSAKey("a"))}
	tokens := testkit.Must(bearer.New(bearer.Config{
		Issuers: []bearer.Issuer{{URL: a.issuer.URL, Audiences: []string{testkit.Audience}}}, Now: a.Clock.Now, Logger: a.Log.Logger(),
	}))
	t.Cleanup(func() { _ = tokens.Close() })
	config := middleware.Config{Authenticators: []middleware.Authenticator{a.SSO, tokens}, Logger: a.Log.Logger(), Now: a.Clock.Now}
	for _, edit := range edits {
		edit(&config)
	}
	a.auth = testkit.Must(middleware.New(config))
	return a
}

func (a *api) bearer(edits testkit.JSON) string {
	return "Bearer " + testkit.RSAKey("a").Sign(testkit.Claims(a.issuer.URL, a.Clock.Now()).With(edits))
}

// serve returns the server's URL. Cookies ignore ports, so sessions reach it.
func (a *api) serve(handler http.Handler) string {
	server := httptest.NewServer(handler)
	a.t.Cleanup(server.Close)
	return server.URL
}

// call is an API client's GET.
func (a *api) call(url, authorization string) testkit.Page {
	return testkit.NewBrowser(a.t).Get(url, "Accept", "application/json", "Authorization", authorization)
}
