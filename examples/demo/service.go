package main

import (
	"net/http"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

const audience = "demo-api"

// service takes a town's declarations for the waste fee.
type service struct {
	idpURL  string
	clock   *clock
	filings register
}

func newService(baseURL string, idp *upvstest.IdP, clock *clock) (http.Handler, error) {
	tokens, err := bearer.New(bearer.Config{Issuers: []bearer.Issuer{{URL: idp.URL(), Audiences: []string{audience}}}, Now: clock.now})
	if err != nil {
		return nil, err
	}
	sso, err := websso.New(websso.Config{
		BaseURL: baseURL, EntityID: baseURL, IdPMetadata: idp.Metadata(),
		SigningKey: upvstest.NewKey(), EncryptionKey: upvstest.NewKey(),
		IdleTimeout: 20 * time.Minute, SessionLifetime: 8 * time.Hour, Now: clock.now,
	})
	if err != nil {
		return nil, err
	}
	auth, err := middleware.New(middleware.Config{
		Authenticators: []middleware.Authenticator{tokens, sso}, DefaultLanguage: "sk", Language: chosenLanguage, Now: clock.now,
	})
	if err != nil {
		return nil, err
	}
	s := &service{idpURL: idp.URL(), clock: clock, filings: register{bySubject: map[uuid.UUID][]filing{}}}

	// Only the payer or a statutory representative may declare, and only in the
	// name that the form was filled in for.
	payer := chi.Chain(auth.Required, middleware.RequireMinACR(claims.Level3), middleware.AllowDelegation(0))
	sameSubject := middleware.RequireSubject("subject")
	const form = "/subjects/{subject}/fee/{filing:[0-9a-f-]{36}}"

	r := chi.NewRouter()
	r.Mount("/saml", sso)
	r.With(auth.Optional).Get("/", s.home)
	r.With(payer...).Get("/fee", newForm)
	r.With(payer...).With(sameSubject).Get(form, s.form)
	r.With(payer...).With(sameSubject).Method(http.MethodPost, form, http.MaxBytesHandler(http.HandlerFunc(s.file), maxUpload))

	r.With(auth.Optional).Get("/guards", s.guards(nil))
	for _, route := range routes {
		r.With(auth.Required).With(route.guards...).Get(route.Pattern, s.guards(&route))
	}
	r.Get("/style.css", serveStyle)
	r.Get("/language/{language:sk|en}", chooseLanguage)
	r.Post("/clock", clock.skip)
	r.Get("/clock", s.page(http.StatusOK, "skipped"))
	r.NotFound(auth.Optional(s.page(http.StatusNotFound, "missing")).ServeHTTP)
	return r, nil
}
