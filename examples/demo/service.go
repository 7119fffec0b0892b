package main

import (
	"net/http"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

const audience = "demo-api"

type route struct {
	Title, Pattern, Path, Policy string
	guards                       chi.Middlewares
}

var routes = []route{
	{"Who am I", "/me", "/me", "any login", nil},
	{"Give consent", "/consent", "/consent", "RequireMinACR(Level3), ForbidDelegation()",
		chi.Chain(middleware.RequireMinACR(claims.Level3), middleware.ForbidDelegation())},
	{"The company's file", "/subjects/{id}", "/subjects/" + upvstest.Statutory().Subject.ID.String(), `AllowDelegation(0, 1), RequireSubject("id")`,
		chi.Chain(middleware.AllowDelegation(0, 1), middleware.RequireSubject("id"))},
	{"Sign a contract", "/contracts", "/contracts", "AllowDelegation(0)",
		chi.Chain(middleware.AllowDelegation(0))},
	{"Send a message", "/outbox", "/outbox", `RequireRole("R_MDURZ_WRITER")`,
		chi.Chain(middleware.RequireRole("R_MDURZ_WRITER"))},
	{"Change bank details", "/bank", "/bank", "RequireRecentLogin(time.Minute)",
		chi.Chain(middleware.RequireRecentLogin(time.Minute))},
}

func newService(baseURL string, idp *upvstest.IdP) (http.Handler, error) {
	tokens, err := bearer.New(bearer.Config{Issuers: []bearer.Issuer{{URL: idp.URL(), Audiences: []string{audience}}}})
	if err != nil {
		return nil, err
	}
	sso, err := websso.New(websso.Config{
		BaseURL: baseURL, EntityID: baseURL, IdPMetadata: idp.Metadata(),
		SigningKey: upvstest.NewKey(), EncryptionKey: upvstest.NewKey(),
	})
	if err != nil {
		return nil, err
	}
	auth, err := middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{tokens, sso}})
	if err != nil {
		return nil, err
	}

	r := chi.NewRouter()
	r.Mount("/saml", sso)
	r.With(auth.Optional).Get("/", show("Demo service", idp.URL()))
	for _, route := range routes {
		r.With(auth.Required).With(route.guards...).Get(route.Pattern, show(route.Title, idp.URL()))
	}
	return r, nil
}
