// Package gateway puts the library in front of a service in any language, as a reverse proxy or as
// forward-auth. One function, authorize, decides in both modes.
//
// Servers and frameworks disagree on which method and path a request has. Each method and path that
// one of them could route the request by is called a reading (see package route). A request must pass
// the guards of the routes of all its readings.
package gateway

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/route"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/sso/site"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop"
	"github.com/upvsauth/upvsauth/middleware/bearer/resource"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// shared is the state that survives a reload.
type shared struct {
	logger  *slog.Logger
	stdout  io.Writer
	now     func() time.Time
	memory  *websso.MemoryStore
	proofs  *dpop.MemoryStore
	metrics *gatewayMetrics
	pool    *pool                   // nil without postgres
	current atomic.Pointer[gateway] // the gateway in force; nil during the start
}

// gateway serves one version of the configuration. Building one changes nothing for the gateway in
// force, so a reload can still be refused. The change happens in takeOver.
type gateway struct {
	*shared
	file *config.File

	sso           *websso.SSO // nil without saml
	site          site.Site
	postgres      *postgresStore // nil without postgres
	tokens        []tokenAuthenticator
	resource      *resource.Metadata                        // nil if it is not published
	auths         [route.AnyCredential + 1]*middleware.Auth // indexed by the kinds of credential that a route accepts
	refuser       *middleware.Auth                          // renders the gateway's own refusals
	audit         slog.Handler                              // nil if it is off
	signer        *signer                                   // nil without identity.token
	cookieClearer *cookieClearer                            // nil without cookies to clear
	usedKeys      []usedKey                                 // encryption keys of earlier configurations that sessions may still need

	inheritedMetadata []byte // the IdP's metadata that an earlier gateway downloaded, if sso began with it

	tls       *tls.Config  // nil without the tls section
	toProxy   *destination // for the reverse proxy
	toCheck   *destination // for forward-auth
	transport *transport

	inUse   sync.RWMutex // read-locked by each request
	parts   map[partKey]anyPart
	closers []func()
}

func newGateway(ctx context.Context, file *config.File, s *shared) (_ *gateway, err error) {
	g := &gateway{shared: s, file: file, parts: map[partKey]anyPart{}}
	defer func() {
		if err != nil {
			g.close()
		}
	}()
	g.transport, err = keep(g, partKey{"upstream", file.Fingerprints.Upstream}, func() (*part[*transport], error) {
		t := newTransport(file)
		return &part[*transport]{value: t, close: t.CloseIdleConnections}, nil
	})
	if err != nil {
		return nil, err
	}
	if err := g.openAudit(); err != nil {
		return nil, err
	}
	if file.Token != nil {
		g.signer, err = keep(g, partKey{"signer", file.Fingerprints.Signer}, func() (*part[*signer], error) {
			s, err := newSigner(file.Token)
			if err != nil {
				return nil, err
			}
			return &part[*signer]{value: s, replaced: s.cache.InvalidateAll}, nil
		})
		if err != nil {
			return nil, err
		}
	}
	if file.ClearCookies != nil {
		g.cookieClearer, err = newCookieClearer(file)
		if err != nil {
			return nil, err
		}
	}
	authenticators, err := g.authenticators(ctx)
	if err != nil {
		return nil, err
	}
	authConfig := middleware.Config{
		DefaultLanguage: file.DefaultLanguage, Language: func(*http.Request) string { return file.Language }, WriteRefusal: g.writeRefusal,
		AllowCaching: true, // see defaultCaching
	}
	refuserConfig := authConfig
	refuserConfig.Authenticators = []middleware.Authenticator{refusingAuthenticator{}}
	refuserConfig.Logger = slog.New(slog.DiscardHandler)
	authConfig.Logger = slog.New(readingLogHandler{s.logger.Handler()})
	authConfig.Now = s.now
	authConfig.OnDecision = g.onDecision
	if g.resource != nil {
		authConfig.ResourceMetadataURL = g.resource.URL()
	}
	g.refuser, err = middleware.New(refuserConfig)
	if err != nil {
		return nil, err
	}
	for accepted := range route.AnyCredential + 1 {
		authConfig.Authenticators = authenticatorsFor(authenticators, accepted)
		g.auths[accepted], err = middleware.New(authConfig)
		if err != nil {
			return nil, err
		}
	}
	if file.TLS != nil {
		g.tls = &tls.Config{Certificates: []tls.Certificate{*file.TLS}, NextProtos: []string{"h2", "http/1.1"}}
		if file.Tokens.Certificates != nil {
			g.tls.ClientAuth = tls.RequestClientCert // not verified here: the token names the certificate that it is bound to
		}
	}
	g.toProxy = g.newDestination(g.proxy)
	g.toCheck = g.newDestination(g.allowCheck)
	return g, nil
}

// authenticatorsFor returns the authenticators for the given kinds of credential.
func authenticatorsFor(all []middleware.Authenticator, kinds route.Credentials) (list []middleware.Authenticator) {
	for _, a := range all {
		if _, sessions := a.(*websso.SSO); sessions && kinds&route.Session != 0 || !sessions && kinds&route.Token != 0 {
			list = append(list, a)
		}
	}
	if len(list) == 0 {
		return []middleware.Authenticator{noCredential{}}
	}
	return list
}

// noCredential refuses every request. It is used when no kind of credential is acceptable, as when one
// reading's route accepts only sessions and another's only tokens.
type noCredential struct{}

func (noCredential) Authenticate(*http.Request) (claims.Principal, error) {
	return claims.Principal{}, &middleware.Refusal{Code: middleware.CodeForbidden, Cause: errors.New("no credential counts on all of the request's routes")}
}

// takeOver makes g the gateway in force.
func (g *gateway) takeOver() {
	if g.postgres != nil {
		g.postgres.endTrial()
	}
	old := g.current.Swap(g)
	if old == nil {
		return
	}
	for key, p := range old.parts {
		if g.parts[key] == nil {
			p.onReplaced()
		}
	}
	if jwt := g.jwt(); jwt.Owner != nil {
		jwt.Reload.RefreshKeys() // the operator may be reloading because an issuer has withdrawn a key
	}
}

// acquire returns the gateway in force. It stays open until the caller unlocks inUse.
func (s *shared) acquire() *gateway {
	for {
		g := s.current.Load()
		if !g.inUse.TryRLock() { // g is being retired
			runtime.Gosched()
			continue
		}
		if s.current.Load() == g {
			return g
		}
		g.inUse.RUnlock()
	}
}

// retire closes g after its last request and its last retried logout. The end of ctx gives the
// logouts up.
func (g *gateway) retire(ctx context.Context) {
	g.inUse.Lock()
	g.inUse.Unlock() //nolint:staticcheck // it only waits for the requests
	if g.sso != nil {
		defer context.AfterFunc(ctx, func() { _ = g.sso.Close() })()
		glue.Of(g.sso).Reload.AwaitRetries()
	}
	g.close()
}

func (g *gateway) onClose(f func()) { g.closers = append(g.closers, f) }

// close releases what g has opened or shares. No request may be using g.
func (g *gateway) close() {
	for _, f := range slices.Backward(g.closers) {
		f()
	}
}
