package docs

import (
	"net/http"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/cors"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

func routerForAnotherOrigin(sso *websso.SSO, auth *middleware.Auth, handler http.HandlerFunc) http.Handler {
	r := chi.NewRouter()
	r.Use(cors.Handler(cors.Options{ // on the router, not in a Group
		AllowedOrigins:   []string{"https://app.example.sk"},
		AllowedMethods:   []string{"GET", "POST", "PUT", "PATCH", "DELETE"},
		AllowedHeaders:   []string{"*"},
		AllowCredentials: true,
	}))
	r.Mount("/saml", sso)
	r.Group(func(r chi.Router) {
		r.Use(auth.Required, middleware.AllowDelegation(0))
		r.With(middleware.RequireMinACR(claims.Level3)).Put("/drafts", handler)
	})
	return r
}
