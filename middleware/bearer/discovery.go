package bearer

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/upvsauth/upvsauth/internal/fetch"
	"github.com/upvsauth/upvsauth/internal/jose"
)

const maxDiscovery = 128 << 10

// keySource downloads one issuer's keys.
type keySource struct {
	client  *fetch.Client
	issuer  string
	jwksURL string // empty to discover it, each time, because it can move
}

func (s keySource) download(ctx context.Context) (*jose.KeySet, error) {
	ctx, cancel := context.WithTimeout(ctx, fetch.Timeout)
	defer cancel()
	location, err := s.locate(ctx)
	if err != nil {
		return nil, err
	}
	document, err := s.client.Get(ctx, location, jose.MaxKeySet)
	if err != nil {
		return nil, err
	}
	return jose.ParseKeySet(document)
}

func (s keySource) locate(ctx context.Context) (*url.URL, error) {
	if s.jwksURL != "" {
		return url.Parse(s.jwksURL)
	}
	issuer, err := url.Parse(s.issuer)
	if err != nil {
		return nil, err
	}
	origin, path := issuer.Scheme+"://"+issuer.Host, strings.TrimSuffix(issuer.EscapedPath(), "/")
	var errs []error
	for _, address := range []string{
		origin + path + "/.well-known/openid-configuration",       // OpenID Connect Discovery, section 4
		origin + "/.well-known/oauth-authorization-server" + path, // RFC 8414, section 3.1
	} {
		location, err := s.discover(ctx, address)
		if err == nil {
			return location, nil
		}
		errs = append(errs, err)
	}
	return nil, errors.Join(errs...)
}

func (s keySource) discover(ctx context.Context, address string) (*url.URL, error) {
	from, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	document, err := s.client.Get(ctx, from, maxDiscovery)
	if err != nil {
		return nil, err
	}
	var metadata struct {
		Issuer  string `json:"issuer"`
		JWKSURI string `json:"jwks_uri"`
	}
	if err := json.Unmarshal(document, &metadata); err != nil {
		return nil, fmt.Errorf("%s is not a JSON discovery document", address)
	}
	if metadata.Issuer != s.issuer {
		return nil, fmt.Errorf("%s names another issuer, %.200q", address, metadata.Issuer)
	}
	location, err := fetch.SecureURL(metadata.JWKSURI)
	if err != nil {
		return nil, fmt.Errorf("the jwks_uri in %s %w", address, err)
	}
	if fetch.Loopback(location.Hostname()) && !fetch.Loopback(from.Hostname()) {
		return nil, fmt.Errorf("the jwks_uri in %s points at this machine", address)
	}
	return location, nil
}
