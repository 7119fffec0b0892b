package main

import (
	"crypto/tls"
	"time"

	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

type config struct {
	url, frontURL string
	idpMetadata   []byte
	key           tls.Certificate
	clerkHash     []byte // of the password, by bcrypt
	now           func() time.Time
}

type service struct {
	config
	accounts *accounts
	clerks   *clerks
	sso      *websso.SSO

	// Citizens and clerks each have an Auth. Neither login then opens the other's pages, and
	// each person is sent to their own login.
	citizenAuth, clerkAuth *middleware.Auth
}

func newService(c config) (*service, error) {
	s := &service{config: c, accounts: newAccounts()}
	var err error
	s.sso, err = websso.New(websso.Config{
		BaseURL: c.url, EntityID: c.url, IdPMetadata: c.idpMetadata, SigningKey: c.key, Now: c.now,
		OnLogin:        s.accounts.findOrMake,
		TrustedOrigins: []string{c.frontURL}, CORS: true,
	})
	if err != nil {
		return nil, err
	}
	s.citizenAuth, err = middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{s.sso}, Now: c.now})
	if err != nil {
		return nil, err
	}
	s.clerks, err = newClerks(c)
	if err != nil {
		return nil, err
	}
	s.clerkAuth, err = middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{s.clerks}, WriteRefusal: writeClerkRefusal})
	return s, err
}
