package main

import (
	"log/slog"
	"net/http"
	"time"

	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/skapi"
)

const (
	recipient = "ico://sk/00000006" // the mailbox of the office that gets the filings
	maxForm   = 1 << 20
)

// service takes general requests for one office, and files them with ÚPVS.
type service struct {
	sso     *websso.SSO
	api     *skapi.Client
	logger  *slog.Logger
	now     func() time.Time
	filings filings
}

func newService(config websso.Config, api *skapi.Client, logger *slog.Logger) (http.Handler, error) {
	config.KeepAssertion = true
	config.IdleTimeout = 20 * time.Minute
	config.SessionLifetime = 8 * time.Hour
	if config.Now == nil {
		config.Now = time.Now
	}
	sso, err := websso.New(config)
	if err != nil {
		return nil, err
	}
	auth, err := middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{sso}, Logger: logger, Now: config.Now})
	if err != nil {
		return nil, err
	}
	s := &service{sso: sso, api: api, logger: logger, now: config.Now}

	mayAct := middleware.AllowDelegation(0) // for oneself, or as a statutory representative
	sameSubject := middleware.RequireSubject("subject")
	// An assertion lasts 20 minutes. After 15, the person logs in again, and the form is kept.
	recentLogin := middleware.RequireRecentLogin(15 * time.Minute)
	const form = "/subjects/{subject}/filings/{filing}"

	mux := http.NewServeMux()
	mux.Handle("/saml/", sso)
	mux.Handle("GET /{$}", auth.Optional(http.HandlerFunc(home)))
	mux.Handle("GET /new", auth.Required(mayAct(http.HandlerFunc(newForm))))
	mux.Handle("GET "+form, auth.Required(mayAct(sameSubject(http.HandlerFunc(s.show)))))
	mux.Handle("POST "+form, http.MaxBytesHandler(auth.Required(mayAct(sameSubject(recentLogin(http.HandlerFunc(s.file))))), maxForm))
	return mux, nil
}
