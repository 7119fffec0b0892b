package gateway

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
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
		c := *g.file.SAML
		c.Store = sessions
		c.HTTPClient = client
		c.Logger = g.logger
		c.Now = g.now
		if g.file.OnLogout != nil {
			c.OnLogout = g.postLogout
		}
		if err := g.newSSO(ctx, c); err != nil {
			return nil, err
		}
		g.site = site.New(c.BaseURL, site.Paths(c.Paths), func(string, ...any) {}) // websso.New has validated the paths
		list = append(list, g.sso)
	}
	if c := g.file.Tokens.Resource; c != nil {
		g.resource, err = resource.New(resource.Config{Identifier: c.Identifier, Name: c.Name, Scopes: c.Scopes, Authenticators: list})
		if err != nil {
			return nil, err
		}
	}
	return list, nil
}

// newSSO sets g.sso. Each gateway has an SSO of its own, because an SSO reports to one Auth and calls
// one OnLogout. The store and the downloaded metadata carry its state over.
//
// A reload must not go back from downloaded metadata to the saved file, which may still have a key that
// the IdP has withdrawn. Nor may it keep a download from a URL, or under a ca, that the file no longer
// has. So after such a change, the download must succeed now.
func (g *gateway) newSSO(ctx context.Context, c websso.Config) (err error) {
	downloaded, sameSource := g.earlierDownload()
	if downloaded != nil && sameSource {
		g.inheritedMetadata = downloaded
		c.IdPMetadata = downloaded
	}
	g.sso, err = websso.New(c)
	if err != nil {
		return err
	}
	g.onClose(func() { _ = g.sso.Close() })
	if downloaded != nil && !sameSource {
		if err := g.sso.RefreshIdPMetadata(ctx); err != nil {
			return fmt.Errorf("saml.idp_metadata_url must answer when it or ca changes: %w", err)
		}
	}
	return nil
}

// earlierDownload returns the downloaded metadata that the gateway in force uses, and reports whether g
// has the same URL and ca. It returns nil if the saved file has new content, because the operator has no
// other way to load metadata while the URL is down.
func (g *gateway) earlierDownload() (metadata []byte, sameSource bool) {
	old := g.current.Load()
	after := g.file.SAML
	if old == nil || old.sso == nil || after.IdPMetadataURL == "" {
		return nil, false
	}
	before := old.file.SAML
	if after.IdPMetadata != nil && !bytes.Equal(after.IdPMetadata, before.IdPMetadata) {
		return nil, false
	}
	metadata = glue.Of(old.sso).Reload.IdPMetadata()
	if metadata == nil {
		metadata = old.inheritedMetadata
	}
	return metadata, after.IdPMetadataURL == before.IdPMetadataURL && g.file.Fingerprints.CA == old.file.Fingerprints.CA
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
