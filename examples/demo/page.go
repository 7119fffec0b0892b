package main

import (
	_ "embed"
	"encoding/json"
	"html/template"
	"log/slog"
	"net/http"
	"net/http/httptest"

	"github.com/go-chi/chi/v5"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
)

//go:embed page.html
var pageHTML string

var page = template.Must(template.New("page").Parse(pageHTML))

type row struct {
	route
	Refusal middleware.Code
}

// show gives a browser a page, and any other client the principal as JSON.
func show(title, idpURL string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		p, loggedIn := authctx.From(r.Context())
		w.Header().Set("Cache-Control", "no-store")
		if loggedIn && !middleware.WantsPage(r) {
			w.Header().Set("Content-Type", "application/json")
			_ = json.NewEncoder(w).Encode(p)
			return
		}
		view := struct {
			Title, IdP string
			LoggedIn   bool
			Principal  claims.Principal
			Rows       []row
		}{Title: title, IdP: idpURL, LoggedIn: loggedIn, Principal: p}
		for _, route := range routes {
			view.Rows = append(view.Rows, row{route, try(route, p)})
		}
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		_ = page.Execute(w, view)
	}
}

// given authenticates every request as one principal, for a dry run.
type given claims.Principal

func (g given) Authenticate(*http.Request) (claims.Principal, error) { return claims.Principal(g), nil }

// try runs a route's real guards on p, and returns their refusal, if any.
func try(route route, p claims.Principal) (code middleware.Code) {
	auth, err := middleware.New(middleware.Config{
		Authenticators: []middleware.Authenticator{given(p)},
		OnDecision:     func(_ *http.Request, d middleware.Decision) { code = d.Code },
		Logger:         slog.New(slog.DiscardHandler),
	})
	if err != nil {
		return middleware.CodeUnavailable
	}
	r := chi.NewRouter()
	r.With(auth.Required).With(route.guards...).Get(route.Pattern, func(http.ResponseWriter, *http.Request) {})
	r.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, route.Path, nil)) //nolint:noctx // not the page's chi context
	return code
}
