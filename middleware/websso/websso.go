package websso

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/common/warn"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/idpmeta"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// SSO is a SAML service provider. It is safe for concurrent use.
type SSO struct {
	identity
	provider                  // offers endpoints and a quicker Authenticate to package middleware
	endpoints *glue.Endpoints // through which the endpoints report to an Auth

	config      Config // with the defaults filled in
	cookies     cookie.Jar
	crossOrigin *http.CrossOriginProtection
	sessions    *sessions
	links       links

	idp      *idpmeta.Source
	warnedAt atomic.Int64 // when the log last warned of expiry dates, in seconds since 1970

	unknownSigners, outOfDateSigners warn.Limiter // because anyone can send a message that causes a warning
}

// provider keeps the name of the embedded field unexported.
type provider = glue.Provider

// New returns an SSO, or an error that names every fault in config. It never
// waits for the network.
func New(config Config) (*SSO, error) {
	var f faults
	s := &SSO{identity: newIdentity(&config, true, &f)}
	config.checkOptions(&f)
	s.crossOrigin = config.crossOrigin(s.site.Origin, &f)
	s.idp = config.idpSource(s.warnOfExpiry, &f)
	if err := f.err(); err != nil {
		return nil, err
	}

	config.Levels = maps.Clone(config.Levels)
	config.Logger = cmp.Or(config.Logger, slog.Default())
	s.config = config
	s.site.Trusted = slices.Clone(config.TrustedOrigins)
	s.sessions = newSessions(&s.config)
	if config.Now == nil {
		s.config.Now = time.Now
	}
	s.links = links{&s.site, config.Logger, config.Paths.Switch != ""}
	s.cookies = cookie.Jar{
		Name:       cookie.Name(config.EntityID),
		SessionKey: func(value string) cookie.Key { return s.sessions.sessionKey(value) },
		Digest:     func(kind, value string) cookie.Key { return s.sessions.key(kind, value) },
	}
	s.warnOfExpiry()
	if err := s.connectToMiddleware(); err != nil {
		return nil, err
	}
	if config.IdPMetadataURL != "" {
		location, _ := fetch.SecureURL(config.IdPMetadataURL) // checked above
		s.idp.Follow(location, config.HTTPClient, config.Logger)
	}
	return s, nil
}

// connectToMiddleware offers package middleware what an Auth needs of a browser login.
//
// The endpoints log and write their pages through an Auth, which middleware.New attaches to them. They
// must work before the user has made one, so this attaches an Auth with the default settings.
func (s *SSO) connectToMiddleware() error {
	s.endpoints = &glue.Endpoints{
		URL:            s.links.loginURLFor,
		SwitchURL:      s.links.switchURLFor,
		PageURL:        func(r *http.Request) string { return s.site.Origin + s.site.PublicURI(r) },
		Home:           s.site.Home(),
		LogoutURL:      s.site.URL(s.site.Logout),
		FormDroppedURL: s.site.URL(s.site.Login) + "?" + formDroppedParameter,
		SameOrigin:     func(r *http.Request) bool { return s.crossOrigin.Check(r) == nil },
		CORS:           s.config.cors(),
		LoggedIn:       s.loggedIn,
		PageOwner:      s.pageOwner,
	}
	s.provider = glue.Provide(glue.Parts{Endpoints: s.endpoints, Authenticate: s.authenticate, Owner: s, Loaded: s.loaded, Reload: s.forReload()})
	_, err := middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{s}, Logger: s.config.Logger})
	return err
}

// party returns our side of a SAML exchange, with the IdP's current metadata.
func (s *SSO) party(now time.Time) (*saml2.Party, error) {
	idp, err := s.currentIdP()
	if err != nil {
		return nil, err
	}
	return &saml2.Party{
		EntityID: s.entityID, Key: s.keys.signer, Certificate: s.keys.signing[0], DecryptionKeys: s.keys.decrypters,
		Peer: idp, AllowSHA1: s.config.AllowSHA1, AllowExpired: s.config.AllowExpiredCertificates, Now: now,
	}, nil
}

// Ready reports why a login could not work now: there is no metadata, no certificate in it or in
// RolloverIdPMetadata is valid, or the store is out of reach or cannot write.
func (s *SSO) Ready(ctx context.Context) error {
	// The store comes first, so that it is not blamed when a slow download uses up ctx.
	storeErr := s.sessions.ready(ctx)
	if storeErr != nil {
		storeErr = fmt.Errorf("websso: the store: %w", storeErr)
	}
	idpErr := s.checkIdP()
	if idpErr != nil { // the URL may have what the saved copy lacks
		s.idp.AwaitDownload(ctx)
		idpErr = cmp.Or(s.loaded(ctx), s.checkIdP())
	}
	s.warnOfExpiryDaily(s.config.Now())
	return errors.Join(idpErr, storeErr)
}

func (s *SSO) loaded(ctx context.Context) error {
	_, err := s.idp.Await(ctx)
	return err
}

// Close stops the refreshing of metadata and the retrying of logouts, and waits
// for both to end. It leaves the store open, and always returns nil.
func (s *SSO) Close() error {
	s.idp.Close()
	s.sessions.close()
	return nil
}
