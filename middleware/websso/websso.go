package websso

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/idpmeta"
	"github.com/upvsauth/upvsauth/internal/sso/pending"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// SSO is a SAML service provider. It is safe for concurrent use.
type SSO struct {
	identity
	provider
	config      Config // with the defaults filled in
	cookieName  string // of the session
	pending     pending.Jar
	crossOrigin *http.CrossOriginProtection
	sessions    *sessions
	links       links

	idp      *idpmeta.Source
	warnedAt atomic.Int64 // of expiry dates, in seconds since 1970
}

// provider keeps the name of the embedded field unexported.
type provider = glue.Provider

// New returns an SSO, or an error that names every fault in config. It never
// waits for the network.
func New(config Config) (*SSO, error) {
	var f faults
	s := &SSO{identity: newIdentity(&config, true, &f), cookieName: cookie.Name(config.EntityID)}
	s.pending = pending.Jar{Prefix: s.cookieName + "-", Digest: func(kind, value string) string { return s.sessions.key(kind, value).String() }}
	config.checkOptions(&f)
	s.crossOrigin = config.crossOrigin(s.site.Origin, &f)
	var idp *saml2.Entity
	if len(config.IdPMetadata) > 0 {
		var err error
		if idp, err = saml2.ReadMetadata(config.IdPMetadata, saml2.IdP); err != nil {
			f.add("IdPMetadata: %w", err)
		}
	}
	if err := f.err(); err != nil {
		return nil, err
	}

	config.Levels = maps.Clone(config.Levels)
	config.Logger = cmp.Or(config.Logger, slog.Default())
	s.config, s.site.Trusted = config, slices.Clone(config.TrustedOrigins)
	s.sessions, s.links = newSessions(&s.config), links{&s.site, config.Logger, config.Paths.Switch != ""}
	if config.Now == nil {
		s.config.Now = time.Now
	}
	s.provider = glue.Provide(glue.Parts{Authenticate: s.authenticate, Owner: s, Loaded: s.loaded, Endpoints: &glue.Endpoints{
		URL: s.links.loginURLFor, SwitchURL: s.links.switchURLFor, Home: s.site.Home(), CORS: config.cors(),
		LogoutURL: s.site.URL(s.site.Logout), LoggedIn: s.loggedIn, PageOwner: s.ownerForPage,
		FormDroppedURL: s.site.URL(s.site.Login) + "?" + formDroppedParameter,
		PageURL:        func(r *http.Request) string { return s.site.Origin + s.site.PublicURI(r) },
		SameOrigin:     func(r *http.Request) bool { return s.crossOrigin.Check(r) == nil },
	}})
	s.idp = idpmeta.New(idp, s.warnOfExpiry)
	s.warnOfExpiry()

	// This Auth reports for the endpoints until the user's own takes over.
	if _, err := middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{s}, Logger: config.Logger}); err != nil {
		return nil, err
	}
	if config.IdPMetadataURL != "" {
		location, _ := fetch.SecureURL(config.IdPMetadataURL) // checked above
		s.idp.Follow(location, config.HTTPClient, config.Logger)
	}
	return s, nil
}

// ServeHTTP serves the endpoints of [Paths]. They use the hook, logger and
// refusal writer of the last [middleware.Auth] that was given this SSO.
func (s *SSO) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	cors := glue.CORSOf(s)
	if cors.AnswerPreflight(w, r) {
		return
	}
	cors.AllowOrigin(w.Header(), r)
	switch s.site.Endpoint(r) {
	case "":
		http.NotFound(w, r)
	case s.site.Login:
		if r.URL.RawQuery == formDroppedParameter {
			s.serve(w, r, "notice", sayFormDropped, http.MethodGet)
		} else {
			s.serve(w, r, "login_start", s.startLogin, http.MethodGet)
		}
	case s.site.ACS:
		s.serve(w, r, "login", s.finishLogin, http.MethodPost)
	case s.site.Logout:
		switch {
		case r.Method == http.MethodGet && r.URL.RawQuery == onwardParameter:
			s.serve(w, r, "logout_onward", s.resumeLogout, http.MethodGet)
		case r.Method == http.MethodGet && glue.WantsPage(r):
			s.serve(w, r, "logout_page", s.askToLogOut, http.MethodGet)
		default:
			s.serve(w, r, "logout_start", s.startLogout, http.MethodPost)
		}
	case s.site.Switch:
		s.serve(w, r, "switch", s.startSwitch, http.MethodPost)
	case s.site.LogoutRequest, s.site.LogoutResponse:
		s.serve(w, r, "logout", s.receiveLogout, http.MethodGet, http.MethodPost)
	case s.site.Session:
		s.serveStatus(w, r)
	case s.site.Script:
		s.serveScript(w, r)
	case s.site.Metadata:
		s.serveMetadata(w, r)
	}
}

// exchange is one request to an endpoint.
type exchange struct {
	w      http.ResponseWriter
	r      *http.Request
	clock  func() time.Time
	now    time.Time
	result glue.Result
}

// serve runs an endpoint, which returns the answer to send, a refusal, or both
// if the IdP must be told of the failure. The decision is reported first.
func (s *SSO) serve(w http.ResponseWriter, r *http.Request, check string, endpoint func(*exchange) (*saml2.Outgoing, error), methods ...string) {
	x := &exchange{w, r, s.config.Now, s.config.Now(), glue.Result{Check: check, Start: time.Now()}}
	var answer *saml2.Outgoing
	if x.result.Err = allowMethods(w, r, methods...); x.result.Err == nil {
		answer, x.result.Err = endpoint(x)
	}
	settle := glue.Of(s).Responder().Report
	if answer == nil {
		settle(w, r, x.result)
		return
	}
	settle(nil, r, x.result)
	answer.ServeHTTP(w, r)
}

func allowMethods(w http.ResponseWriter, r *http.Request, methods ...string) error {
	if slices.Contains(methods, r.Method) {
		return nil
	}
	w.Header().Set("Allow", strings.Join(methods, ", "))
	return refuse(middleware.CodeMethodNotAllowed, errors.New("the endpoint takes only "+strings.Join(methods, " or ")))
}

// party returns our side of an exchange, under the metadata of this moment.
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

// Ready reports why a login could not work now: there is no metadata, no
// certificate in it is valid, or the store is out of reach or cannot write.
func (s *SSO) Ready(ctx context.Context) error {
	idp, err := s.idp.Await(ctx)
	errs := []error{err}
	now := s.config.Now()
	s.warnOfExpiryDaily(now)
	valid := func(cert *x509.Certificate) bool { return saml2.ValidAt(cert, now) }
	if idp != nil && !s.config.AllowExpiredCertificates && !slices.ContainsFunc(idp.Signing, valid) {
		errs = append(errs, errors.New("websso: no signing certificate in the IdP's metadata is valid today; see AllowExpiredCertificates"))
	}
	if err := s.sessions.ready(ctx); err != nil {
		errs = append(errs, fmt.Errorf("websso: the store: %w", err))
	}
	return errors.Join(errs...)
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

func refuse(code middleware.Code, cause error) *middleware.Refusal {
	if errors.Is(cause, saml2.ErrTooLarge) {
		code = middleware.CodeTooLarge
	}
	return &middleware.Refusal{Code: code, Cause: cause}
}
