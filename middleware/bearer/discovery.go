package bearer

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/common/textfile"
	"github.com/upvsauth/upvsauth/internal/token/jose"
)

const maxDiscovery = 128 << 10

// keySource downloads one issuer's keys. It is not safe for concurrent use.
type keySource struct {
	client  *fetch.Client
	issuer  string
	jwksURL string // if empty, it is discovered before each download, because it can change

	allowHTTP bool

	discovered *url.URL // the last jwks_uri, which is used while discovery fails
	backoff    backoff  // from the discovery server's Retry-After
}

func (s *keySource) download(ctx context.Context, now time.Time, logger *slog.Logger) (*jose.KeySet, error) {
	location, err := s.locate(ctx, now, logger)
	if err != nil {
		return nil, err
	}
	document, err := s.client.Get(ctx, location, jose.MaxKeySet)
	if err != nil {
		return nil, err
	}
	return jose.ParseKeySet(document)
}

func (s *keySource) locate(ctx context.Context, now time.Time, logger *slog.Logger) (*url.URL, error) {
	if s.jwksURL != "" {
		return url.Parse(s.jwksURL)
	}
	if s.discovered != nil && s.backoff.active(now) {
		return s.discovered, nil
	}
	location, err := s.discover(ctx, now)
	switch {
	case err == nil:
		s.discovered = location
	case s.discovered == nil || ctx.Err() != nil:
		return nil, err
	default:
		s.backoff = backoff{now, fetch.RetryAfter(err, now)}
		logger.Warn("upvsauth: discovery failed, so the last jwks_uri is used", "cause", err)
	}
	return s.discovered, nil
}

func (s *keySource) discover(ctx context.Context, now time.Time) (*url.URL, error) {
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
		location, err := s.discoverAt(ctx, address)
		if err == nil {
			return location, nil
		}
		errs = append(errs, err)
		// Both URLs are on one server. Skip the second if the server has sent Retry-After. Skip it
		// also after a timeout if we have an earlier jwks_uri, so that a waiting request does not
		// sit through a second timeout.
		if fetch.RetryAfter(err, now) > 0 || s.discovered != nil && errors.Is(err, context.DeadlineExceeded) {
			break
		}
	}
	return nil, errors.Join(errs...)
}

// member is a string member of the discovery document. It may be repeated, but only with the same
// value.
type member string

var errTwoValues = errors.New("gives issuer or jwks_uri two values")

func (m *member) UnmarshalJSON(raw []byte) error {
	var value string
	if err := json.Unmarshal(raw, &value); err != nil {
		return err
	}
	if *m != "" && string(*m) != value {
		return errTwoValues
	}
	*m = member(value)
	return nil
}

func (s *keySource) discoverAt(ctx context.Context, address string) (*url.URL, error) {
	from, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	document, err := s.client.Get(ctx, from, maxDiscovery)
	if err != nil {
		return nil, err
	}
	document, _ = textfile.Decode(document) // it may be a file that an editor has saved
	var metadata struct {
		Issuer  member `json:"issuer"`
		JWKSURI member `json:"jwks_uri"`
	}
	// Allow duplicates and bad UTF-8, which do no harm in the members that we do not read.
	err = json.Unmarshal(document, &metadata, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	if errors.Is(err, errTwoValues) {
		return nil, fmt.Errorf("%s %w", address, errTwoValues)
	} else if err != nil {
		return nil, fmt.Errorf("%s is not a JSON discovery document", address)
	}
	if string(metadata.Issuer) != s.issuer {
		return nil, fmt.Errorf("%s names another issuer, %.200q", address, metadata.Issuer)
	}
	location, err := fetch.ParseURL(string(metadata.JWKSURI), s.allowHTTP)
	if err != nil {
		return nil, fmt.Errorf("the jwks_uri in %s %w", address, err)
	}
	if fetch.Loopback(location.Hostname()) && !fetch.Loopback(from.Hostname()) {
		return nil, fmt.Errorf("the jwks_uri in %s points at this machine", address)
	}
	return location, nil
}
