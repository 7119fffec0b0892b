package gateway

import (
	"context"
	"crypto/tls"
	"io"
	"net/http"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/site"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop"
	"github.com/upvsauth/upvsauth/middleware/bearer/introspect"
	"github.com/upvsauth/upvsauth/middleware/bearer/mtls"
	"github.com/upvsauth/upvsauth/middleware/bearer/resource"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

type tokenAuthenticator interface {
	middleware.Authenticator
	io.Closer
	Ready(context.Context) error
}

func (g *gateway) authenticators() (list []middleware.Authenticator, err error) {
	var client *http.Client
	if g.file.Roots != nil {
		client = &http.Client{Transport: &http.Transport{
			Proxy: http.ProxyFromEnvironment, TLSClientConfig: &tls.Config{RootCAs: g.file.Roots}, IdleConnTimeout: time.Minute, MaxIdleConnsPerHost: 32,
		}}
	}
	sessions, proofs, err := g.openStores()
	if err != nil {
		return nil, err
	}
	if err := g.buildTokens(client, proofs); err != nil {
		return nil, err
	}
	for _, tokens := range g.tokens {
		list = append(list, tokens)
		g.closers = append(g.closers, tokens)
	}
	if g.file.SAML != nil {
		c := *g.file.SAML
		c.Store = sessions
		c.HTTPClient = client
		c.Logger = g.logger
		c.Now = g.now
		if g.file.OnLogout != nil {
			c.OnLogout = g.postLogout
		}
		g.sso, err = websso.New(c)
		if err != nil {
			return nil, err
		}
		g.site = site.New(c.BaseURL, site.Paths(c.Paths), func(string, ...any) {}) // websso.New has validated the paths
		list = append(list, g.sso)
		g.closers = append(g.closers, g.sso)
	}
	if c := g.file.Tokens.Resource; c != nil {
		g.resource, err = resource.New(resource.Config{Identifier: c.Identifier, Name: c.Name, Scopes: c.Scopes, Authenticators: list})
		if err != nil {
			return nil, err
		}
	}
	return list, nil
}

// buildTokens creates the bearer authenticators. Local JWT verification comes before introspection, so
// that a JWT causes no request to the issuer.
func (g *gateway) buildTokens(client *http.Client, proofs dpop.ReplayStore) error {
	bindings, err := g.bindings(proofs)
	if err != nil {
		return err
	}
	if g.file.Tokens.JWT != nil {
		c := *g.file.Tokens.JWT
		c.Bindings = bindings
		c.HTTPClient = client
		c.Logger = g.logger
		c.Now = g.now
		tokens, err := bearer.New(c)
		if err != nil {
			return err
		}
		g.tokens = append(g.tokens, tokens)
	}
	for _, c := range g.file.Tokens.Introspection {
		c.Bindings = bindings
		c.HTTPClient = client
		c.Caller = g.clientAddress
		c.Now = g.now
		tokens, err := introspect.New(c)
		if err != nil {
			return err
		}
		g.tokens = append(g.tokens, tokens)
	}
	return nil
}

func (g *gateway) bindings(proofs dpop.ReplayStore) (list []bearer.Binding, err error) {
	if g.file.Tokens.Proofs != nil {
		c := *g.file.Tokens.Proofs
		c.Replays = proofs
		binding, err := dpop.New(c)
		if err != nil {
			return nil, err
		}
		list = append(list, binding)
	}
	if c := g.file.Tokens.Certificates; c != nil {
		binding, err := mtls.New(*c)
		if err != nil {
			return nil, err
		}
		list = append(list, binding)
	}
	return list, nil
}
