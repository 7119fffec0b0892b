// Package bearer authenticates JWT access tokens from the Authorization header.
//
// It accepts RS, PS and ES signatures at 256, 384 and 512, and Ed25519, made by
// a configured issuer's published keys, and follows the rotation of those keys.
package bearer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/accesstoken"
	"github.com/upvsauth/upvsauth/internal/fetch"
	"github.com/upvsauth/upvsauth/middleware"
)

// Authenticator is a [middleware.Authenticator] for access tokens. It is safe
// for concurrent use.
type Authenticator struct {
	issuers map[string]*issuer
	checker accesstoken.Checker
	cache   *tokenCache // nil if disabled
	now     func() time.Time
	client  *fetch.Client

	unknownIssuer error
}

type issuer struct {
	rules accesstoken.Issuer
	keys  *keyCache
}

// New returns an Authenticator, or an error that names every fault in config.
// It touches no network: keys are fetched by the first token, or by Ready.
func New(config Config) (*Authenticator, error) {
	if err := config.validate(); err != nil {
		return nil, err
	}
	a := &Authenticator{
		issuers: map[string]*issuer{},
		now:     config.Now,
		client:  fetch.NewClient(config.HTTPClient),
	}
	a.checker = accesstoken.Checker{Levels: maps.Clone(config.Levels), Issuer: a.rulesOf, RefuseExpired: true}
	if a.now == nil {
		a.now = time.Now
	}
	if !config.DisableCache {
		a.cache = newTokenCache(cmp.Or(config.CacheBytes, defaultCacheBytes))
	}
	logger := cmp.Or(config.Logger, slog.Default())
	for _, i := range config.Issuers {
		source := keySource{client: a.client, issuer: i.URL, jwksURL: i.JWKSURL}
		keys := newKeyCache(source, a.now, logger.With("issuer", i.URL))
		rules := accesstoken.Issuer{Audiences: slices.Clone(i.Audiences), RequireATJWT: i.RequireATJWT, Verify: keys.verify}
		a.issuers[i.URL] = &issuer{rules, keys}
	}
	a.unknownIssuer = fmt.Errorf("the token's iss is missing or not a configured issuer: %.500s", strings.Join(slices.Sorted(maps.Keys(a.issuers)), ", "))
	return a, nil
}

// Authenticate implements [middleware.Authenticator].
func (a *Authenticator) Authenticate(r *http.Request) (claims.Principal, error) {
	token, err := bearerToken(r.Header["Authorization"])
	if err != nil {
		return claims.Principal{}, err
	}
	v, err := a.verify(r.Context(), token)
	if err != nil {
		return claims.Principal{}, err
	}
	return v.snapshot.Principal(), nil
}

// bearerToken follows RFC 6750, section 2.1. Other schemes are not ours to judge.
func bearerToken(headers []string) (string, error) {
	const scheme = "Bearer"
	for _, header := range headers {
		if len(header) < len(scheme) || !strings.EqualFold(header[:len(scheme)], scheme) {
			continue
		}
		rest := header[len(scheme):]
		if rest != "" && inScheme(rest[0]) {
			continue // a longer name, such as BearerKey
		}
		token := strings.TrimLeft(rest, " ")
		switch {
		case len(headers) > 1:
			return "", errors.New("the request has more than one Authorization header")
		case token == "" || len(token) == len(rest):
			return "", errors.New("the Authorization header is not Bearer, a space and a token")
		}
		return token, nil
	}
	return "", middleware.ErrNoCredential
}

// inScheme reports whether c can be part of a scheme's name (RFC 9110, section 5.6.2).
func inScheme(c byte) bool {
	return c > ' ' && c < 0x7F && strings.IndexByte(`"(),/:;<=>?@[\]{}`, c) < 0
}

// Levels returns a copy of [Config.Levels].
func (a *Authenticator) Levels() claims.Levels { return maps.Clone(a.checker.Levels) }

// Ready fetches the keys that are missing, and names each issuer without any.
func (a *Authenticator) Ready(ctx context.Context) error {
	errs := make([]error, len(a.issuers))
	var wg sync.WaitGroup
	for i, url := range slices.Sorted(maps.Keys(a.issuers)) {
		wg.Go(func() { errs[i] = a.issuers[url].keys.ready(ctx, a.now()) })
	}
	wg.Wait()
	return errors.Join(errs...)
}

// Close stops the refreshing of keys and waits for it to end. Tokens then get
// 503. It always returns nil.
func (a *Authenticator) Close() error {
	for _, i := range a.issuers {
		i.keys.close()
	}
	a.client.Close()
	return nil
}
