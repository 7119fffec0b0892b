package middleware_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestAnAccessLogSeesThePrincipal(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	var lines string
	accessLog := func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			r, principal := a.auth.Observe(r)
			next.ServeHTTP(w, r)
			p, ok := principal()
			lines += fmt.Sprintln(ok, p.Actor.ID == upvstest.Delegated().Actor.ID)
			if _, ok := authctx.From(r.Context()); ok {
				t.Error("a guard outside Required would trust the principal")
			}
		})
	}
	router := chi.NewRouter()
	router.Use(accessLog, accessLog)
	router.Get("/open", show)
	router.With(a.auth.Optional).Get("/optional", show)
	router.With(a.auth.Required, middleware.ForbidDelegation()).Get("/personal", show)
	b, _ := a.LogIn(upvstest.Delegated())
	for _, c := range []struct {
		path, authorization string
		session, seen       bool
		status              int
	}{
		{"/optional", a.bearer(nil), false, true, 200},
		{"/optional", "", true, true, 200},
		{"/personal", a.bearer(nil), false, true, 403},
		{"/optional", "", false, false, 200},
		{"/optional", "Bearer bad", true, false, 401},
		{"/open", a.bearer(nil), false, false, 200},
	} {
		r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, a.URL+c.path, nil)
		r.Header.Set("Authorization", c.authorization)
		if c.session {
			for _, cookie := range b.Cookies(a.URL) {
				r.AddCookie(cookie)
			}
		}
		lines = ""
		if got := status(router, r); got != c.status || lines != strings.Repeat(fmt.Sprintln(c.seen, c.seen), 2) {
			t.Errorf("%s gives %d, and the logs %q", c.path, got, lines)
		}
	}
}

func TestAGroupInASubRouterAsksForOneLogin(t *testing.T) {
	t.Parallel()
	a, router := newAPI(t), chi.NewRouter()
	router.Mount("/saml", a.SSO)
	router.Route("/subjects/{id}", func(r chi.Router) {
		r.Group(func(r chi.Router) {
			r.Use(a.auth.Required, middleware.RequireMinACR(claims.Level3))
			r.With(middleware.RequireMinACR(claims.Level4)).Get("/sign", show)
		})
	})
	page := testkit.NewBrowser(t).Get(a.serve(router)+"/subjects/1/sign").Want(t, 303, "")
	if got := asked(page.Header.Get("Location")); got != "level=4" {
		t.Errorf("the first login asks for %q", got)
	}
	if testkit.NewBrowser(t).Get(a.serve(router)+"/saml/metadata").Status != http.StatusOK {
		t.Error("the mounted SSO does not answer")
	}
}

func TestTakingOverTheEndpointsWarns(t *testing.T) {
	t.Parallel()
	var log testkit.Log
	config := testkit.NewService(t).Config
	config.Logger = log.Logger()
	sso := testkit.Must(websso.New(config))
	t.Cleanup(func() { _ = sso.Close() })
	audit := func(*http.Request, middleware.Decision) {}
	for i, c := range []struct {
		config middleware.Config
		warns  bool
	}{
		{middleware.Config{OnDecision: audit}, false},
		{middleware.Config{OnDecision: audit, AllowCaching: true}, false},
		{middleware.Config{}, true},
		{middleware.Config{}, false},
		{middleware.Config{WriteRefusal: middleware.WriteRefusal}, true},
		{middleware.Config{WriteRefusal: middleware.WriteRefusal, DefaultLanguage: "en"}, true},
	} {
		c.config.Authenticators, c.config.Logger = []middleware.Authenticator{sso}, log.Logger()
		testkit.Must(middleware.New(c.config))
		if got := log.Take(); strings.Contains(got, "has taken over") != c.warns {
			t.Errorf("Auth %d logs %q", i, got)
		}
	}
}
