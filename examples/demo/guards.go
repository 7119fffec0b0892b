package main

import (
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

// route is one row of the table of guards.
type route struct {
	Slovak, English, Pattern, Path string
	Policy                         []string
	guards                         chi.Middlewares
}

var routes = []route{
	{"Kto som", "Who am I", "/me", "/me", []string{"Required"}, nil},
	{"Udeliť súhlas", "Give consent", "/consent", "/consent", []string{"RequireMinACR(Level3)", "ForbidDelegation()"},
		chi.Chain(middleware.RequireMinACR(claims.Level3), middleware.ForbidDelegation())},
	{"Spis firmy", "The company's file", "/subjects/{id}", "/subjects/" + upvstest.Statutory().Subject.ID.String(),
		[]string{"AllowDelegation(0, 1)", `RequireSubject("id")`},
		chi.Chain(middleware.AllowDelegation(0, 1), middleware.RequireSubject("id"))},
	{"Podpísať zmluvu", "Sign a contract", "/contracts", "/contracts", []string{"AllowDelegation(0)"},
		chi.Chain(middleware.AllowDelegation(0))},
	{"Odoslať správu", "Send a message", "/outbox", "/outbox", []string{`RequireRole("R_MDURZ_WRITER")`},
		chi.Chain(middleware.RequireRole("R_MDURZ_WRITER"))},
	{"Zmeniť bankový účet", "Change bank details", "/bank", "/bank", []string{"RequireRecentLogin(time.Minute)"},
		chi.Chain(middleware.RequireRecentLogin(time.Minute))},
	{"Pre úrady", "For authorities", "/office", "/office", []string{"RequireSubjectType(PublicAuthority)"},
		chi.Chain(middleware.RequireSubjectType(claims.PublicAuthority))},
}

type row struct {
	route
	Refusal middleware.Code
}

// guards gives a browser the table, and any other client the principal as JSON.
func (s *service) guards(opened *route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		v := s.view(r)
		if v.LoggedIn && !middleware.WantsPage(r) {
			w.Header().Set("Cache-Control", "no-store")
			w.Header().Set("Content-Type", "application/json")
			_ = json.NewEncoder(w).Encode(v.Principal)
			return
		}
		v.Opened = opened
		for _, route := range routes {
			v.Rows = append(v.Rows, row{route, s.try(route, v.Principal)})
		}
		render(w, http.StatusOK, "guards", v)
	}
}

// given authenticates every request as one principal, for a dry run.
type given claims.Principal

func (g given) Authenticate(*http.Request) (claims.Principal, error) { return claims.Principal(g), nil }

// try runs a route's real guards on p, and returns their refusal, if any.
func (s *service) try(route route, p claims.Principal) (code middleware.Code) {
	auth, err := middleware.New(middleware.Config{
		Authenticators: []middleware.Authenticator{given(p)},
		OnDecision:     func(_ *http.Request, d middleware.Decision) { code = d.Code },
		Logger:         slog.New(slog.DiscardHandler), Now: s.clock.now,
	})
	if err != nil {
		return middleware.CodeUnavailable
	}
	r := chi.NewRouter()
	r.With(auth.Required).With(route.guards...).Get(route.Pattern, func(http.ResponseWriter, *http.Request) {})
	r.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, route.Path, nil)) //nolint:noctx // not the page's chi context
	return code
}
