package gateway

import (
	"bytes"
	"context"
	"crypto/tls"
	"io"
	"net/http"
	"net/netip"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/glue"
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

func (g *gateway) authenticators(ctx context.Context) (list []middleware.Authenticator, err error) {
	var client *http.Client
	if g.file.Roots != nil {
		client = &http.Client{Transport: &http.Transport{
			Proxy: http.ProxyFromEnvironment, TLSClientConfig: &tls.Config{RootCAs: g.file.Roots}, IdleConnTimeout: time.Minute, MaxIdleConnsPerHost: 32,
		}}
	}
	sessions, proofs, err := g.openStores(ctx)
	if err != nil {
		return nil, err
	}
	if err := g.buildTokens(client, proofs); err != nil {
		return nil, err
	}
	for _, tokens := range g.tokens {
		list = append(list, tokens)
	}
	if g.file.SAML != nil {
		// Each gateway has an SSO of its own, because an SSO reports to one Auth and calls one OnLogout.
		// The store and the downloaded metadata carry its state over.
		g.idpMetadata = g.initialIdPMetadata()
		c := *g.file.SAML
		c.IdPMetadata = g.idpMetadata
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
		g.onClose(func() { _ = g.sso.Close() })
	}
	if c := g.file.Tokens.Resource; c != nil {
		g.resource, err = resource.New(resource.Config{Identifier: c.Identifier, Name: c.Name, Scopes: c.Scopes, Authenticators: list})
		if err != nil {
			return nil, err
		}
	}
	return list, nil
}

// initialIdPMetadata returns the metadata to use until the URL answers. That is what the gateway in
// force uses, because the saved file may still have a key that the IdP has withdrawn. A saved file with
// new content comes first, because the operator has no other way to load metadata while the URL is down.
func (g *gateway) initialIdPMetadata() []byte {
	after := g.file.SAML
	saved := after.IdPMetadata
	old := g.current.Load()
	if old == nil || old.sso == nil || after.IdPMetadataURL == "" {
		return saved
	}
	before := old.file.SAML
	if saved != nil && !bytes.Equal(saved, before.IdPMetadata) {
		return saved
	}
	if saved == nil && (after.IdPMetadataURL != before.IdPMetadataURL || g.file.Fingerprints.CA != old.file.Fingerprints.CA) {
		return nil // so that the reload is refused unless the download works
	}
	if downloaded := glue.Of(old.sso).Reload.IdPMetadata(); downloaded != nil {
		return downloaded
	}
	return old.idpMetadata
}

// buildTokens sets up the bearer authenticators. Local JWT verification comes before introspection, so
// that a JWT causes no request to the issuer.
func (g *gateway) buildTokens(client *http.Client, proofs dpop.ReplayStore) error {
	fingerprints := g.file.Fingerprints
	bindings, err := keep(g, partKey{"bindings", fingerprints.Bindings}, func() (*part[[]bearer.Binding], error) {
		list, err := g.bindings(proofs)
		return &part[[]bearer.Binding]{value: list}, err
	})
	if err != nil {
		return err
	}
	if g.file.Tokens.JWT != nil {
		c := *g.file.Tokens.JWT
		c.Bindings = bindings
		c.HTTPClient = client
		c.Logger = g.logger
		c.Now = g.now
		err := g.keepTokens(partKey{"jwt", fingerprints.JWT}, func() (tokenAuthenticator, error) { return g.newJWT(c) })
		if err != nil {
			return err
		}
	}
	for i, c := range g.file.Tokens.Introspection {
		c.Bindings = bindings
		c.HTTPClient = client
		c.Caller = g.callerOf
		c.Now = g.now
		err := g.keepTokens(partKey{"introspection", fingerprints.Introspection[i]}, func() (tokenAuthenticator, error) { return introspect.New(c) })
		if err != nil {
			return err
		}
	}
	return nil
}

// keepTokens adds an authenticator to g.tokens. It calls open only if the settings have changed.
func (g *gateway) keepTokens(key partKey, open func() (tokenAuthenticator, error)) error {
	tokens, err := keep(g, key, func() (*part[tokenAuthenticator], error) {
		a, err := open()
		if err != nil {
			return nil, err
		}
		return &part[tokenAuthenticator]{value: a, close: func() { _ = a.Close() }, replaced: glue.Of(a).Reload.EmptyCache}, nil
	})
	if err == nil {
		g.tokens = append(g.tokens, tokens)
	}
	return err
}

// newJWT returns an authenticator that begins with the keys that have been downloaded, so that a change
// to one issuer does not depend on the others being up.
func (g *gateway) newJWT(c bearer.Config) (*bearer.Authenticator, error) {
	a, err := bearer.New(c)
	if old := g.current.Load(); err == nil && old != nil && old.file.Fingerprints.CA == g.file.Fingerprints.CA {
		glue.Of(a).Reload.InheritKeys(old.jwt())
	}
	return a, err
}

// jwt returns the Parts of the authenticator for bearer.issuers. They are zero if there is none.
func (g *gateway) jwt() glue.Parts {
	if g.file.Tokens.JWT == nil {
		return glue.Parts{}
	}
	return glue.Of(g.tokens[0])
}

// callerOf returns the client's address under the trusted_proxies that are in force.
func (s *shared) callerOf(r *http.Request) netip.Addr { return s.current.Load().clientAddress(r) }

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
