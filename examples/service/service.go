package main

import (
	"crypto/tls"
	"net/http"
	"time"

	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

type config struct {
	url, frontURL string
	idpMetadata   []byte
	key           tls.Certificate
	sessionDir    string
	clerkHash     []byte // of the password, by bcrypt
	now           func() time.Time
}

type service struct {
	frontURL string
	accounts *accounts
	sessions *ownSessions
	clerks   *clerks
	sso      *websso.SSO
	auth     *middleware.Auth
}

func newService(c config) (*service, error) {
	s := &service{frontURL: c.frontURL, accounts: newAccounts(), sessions: newOwnSessions(c.sessionDir, c.url)}
	s.clerks = newClerks(s.sessions, c.clerkHash, c.now)
	var err error
	s.sso, err = websso.New(websso.Config{
		BaseURL: c.url, EntityID: c.url, IdPMetadata: c.idpMetadata, SigningKey: c.key, Now: c.now,
		OnLogin: s.accounts.findOrMake, OnLogout: s.sessions.forget,
		TrustedOrigins: []string{c.frontURL}, CORS: true,
	})
	if err != nil {
		return nil, err
	}
	// One Auth has both ways to log in, so the same guards judge citizens and clerks.
	s.auth, err = middleware.New(middleware.Config{
		Authenticators: []middleware.Authenticator{s.clerks, s.sso},
		Language:       func(*http.Request) string { return "en" },
		Now:            c.now,
	})
	return s, err
}
