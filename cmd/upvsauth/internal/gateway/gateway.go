// Package gateway puts the library in front of a service in any language, as a
// reverse proxy or as forward-auth. One function, judge, decides for both.
package gateway

import (
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/route"
	"github.com/upvsauth/upvsauth/internal/sso/site"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop"
	"github.com/upvsauth/upvsauth/middleware/bearer/resource"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// shared is what outlives a reload.
type shared struct {
	logger  *slog.Logger
	stdout  io.Writer
	now     func() time.Time
	memory  *websso.MemoryStore
	proofs  *dpop.MemoryStore
	metrics *meters
	started bool // so any further gateway is that of a reload
}

// gateway serves one version of the configuration.
type gateway struct {
	*shared
	file *config.File

	sso      *websso.SSO // nil without saml
	site     site.Site
	tokens   []tokenAuthenticator
	resource *resource.Metadata                        // nil if it is not published
	auths    [route.AnyCredential + 1]*middleware.Auth // by the credentials that count
	refuser  *middleware.Auth                          // shows the gateway's own refusals
	audit    slog.Handler                              // nil if it is off
	signer   *signer                                   // nil without a token
	clearer  *clearer                                  // nil without cookies to clear
	usedKeys []usedKey                                 // by the versions before this one

	tls              *tls.Config // nil without it
	proxied, checked *door
	transport        *transport

	inUse   sync.RWMutex // read-locked by each request
	closers []io.Closer
}

func newGateway(file *config.File, s *shared) (_ *gateway, err error) {
	g := &gateway{shared: s, file: file, transport: newTransport(file)}
	defer func() {
		if err != nil {
			g.close()
		}
	}()
	if err := g.openAudit(); err != nil {
		return nil, err
	}
	if file.Token != nil {
		if g.signer, err = newSigner(file.Token); err != nil {
			return nil, err
		}
	}
	if file.ClearCookies != nil {
		if g.clearer, err = newClearer(file); err != nil {
			return nil, err
		}
	}
	authenticators, err := g.authenticators()
	if err != nil {
		return nil, err
	}
	pages := middleware.Config{
		DefaultLanguage: file.DefaultLanguage, Language: func(*http.Request) string { return file.Language }, WriteRefusal: g.writeRefusal,
		AllowCaching: true, // see defaultCaching
	}
	own := pages
	own.Authenticators, own.Logger = []middleware.Authenticator{verdict{}}, slog.New(slog.DiscardHandler)
	pages.Logger, pages.Now, pages.OnDecision = slog.New(namingReadings{s.logger.Handler()}), s.now, g.decided
	if g.resource != nil {
		pages.ResourceMetadataURL = g.resource.URL()
	}
	if g.refuser, err = middleware.New(own); err != nil {
		return nil, err
	}
	for counting := range route.AnyCredential + 1 {
		pages.Authenticators = those(authenticators, counting)
		if g.auths[counting], err = middleware.New(pages); err != nil {
			return nil, err
		}
	}
	if file.TLS != nil {
		g.tls = &tls.Config{Certificates: []tls.Certificate{*file.TLS}, NextProtos: []string{"h2", "http/1.1"}}
		if file.Tokens.Certificates != nil {
			g.tls.ClientAuth = tls.RequestClientCert // the token says which one it must be
		}
	}
	g.proxied, g.checked = g.newDoor(g.proxy), g.newDoor(g.admit)
	return g, nil
}

// those returns the authenticators of some kinds of credential.
func those(all []middleware.Authenticator, kinds route.Credentials) (list []middleware.Authenticator) {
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

// noCredential serves a request of which one route takes only sessions, and another only tokens.
type noCredential struct{}

func (noCredential) Authenticate(*http.Request) (claims.Principal, error) {
	return claims.Principal{}, &middleware.Refusal{Code: middleware.CodeForbidden, Cause: errors.New("no credential counts on all of the request's routes")}
}

// close waits for the requests that use g.
func (g *gateway) close() {
	g.inUse.Lock()
	defer g.inUse.Unlock()
	for _, c := range slices.Backward(g.closers) {
		_ = c.Close()
	}
	g.closers = nil
	g.transport.CloseIdleConnections()
}
