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
	"github.com/upvsauth/upvsauth/internal/common/ctxkey"
	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
	"github.com/upvsauth/upvsauth/internal/token/jose"
)

// Authenticator is a [middleware.Authenticator] for access tokens. It is safe
// for concurrent use.
type Authenticator struct {
	provider
	issuers map[string]*issuer
	checker accesstoken.Checker
	cache   *tokenCache // nil if disabled
	now     func() time.Time
	client  *fetch.Client

	unknownIssuer error
}

// provider keeps the name of the embedded field unexported.
type provider = glue.TokenProvider

type issuer struct {
	url    string
	rules  accesstoken.Issuer
	keys   *keyCache                                      // nil if they are fixed
	mapper func(payload []byte) (claims.Principal, error) // nil without Issuer.Map
}

// New returns an Authenticator, or an error that names every fault in config.
// It touches no network: keys are fetched by the first token, or by Ready.
func New(config Config) (*Authenticator, error) {
	var errs []error
	fault := func(format string, args ...any) { errs = append(errs, fmt.Errorf("bearer: "+format, args...)) }
	config.validate(fault)
	bindings, err := accesstoken.NewBindings(config.Bindings)
	if err != nil {
		fault("%w", err)
	}
	a := &Authenticator{issuers: map[string]*issuer{}, now: config.Now, client: fetch.NewClient(config.HTTPClient)}
	a.checker = accesstoken.Checker{Levels: maps.Clone(config.Levels), Bindings: bindings, Issuer: a.rulesOf, RefuseExpired: true, OwnMap: map[string]bool{}}
	if a.now == nil {
		a.now = time.Now
	}
	described := &glue.Tokens{Issuers: map[string]claims.Levels{}}
	for n, i := range config.Issuers {
		a.issuers[i.URL] = a.newIssuer(i, cmp.Or(config.Logger, slog.Default()), func(field string, err error) { fault("Issuers[%d].%s: %w", n, field, err) })
		described.Issuers[i.URL] = maps.Clone(i.Levels)
		described.IssuerOrder = append(described.IssuerOrder, i.URL)
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	if !config.DisableCache {
		a.cache = newTokenCache(cmp.Or(config.CacheBytes, defaultCacheBytes))
	}
	a.provider = provider(glue.Provide(glue.Parts{Tokens: bindings.Describe(described), Authenticate: a.authenticate, Owner: a, Loaded: a.loaded, Reload: a.forReload()}))
	a.unknownIssuer = fmt.Errorf("the token's iss is missing or not a configured issuer: %.500s", strings.Join(slices.Sorted(maps.Keys(a.issuers)), ", "))
	return a, nil
}

func (a *Authenticator) newIssuer(config Issuer, logger *slog.Logger, fault func(field string, err error)) *issuer {
	logger = logger.With("issuer", config.URL)
	i := &issuer{url: config.URL, mapper: config.Map, rules: accesstoken.Issuer{Audiences: slices.Clone(config.Audiences), RequireATJWT: config.RequireATJWT}}
	if config.Levels != nil || config.ScopeClaim != nil || config.RolesClaim != nil {
		i.rules.Mapping = accesstoken.NewMapping(claims.JWTMapping{Levels: config.Levels, ScopeClaim: config.ScopeClaim, RolesClaim: config.RolesClaim}, fault)
		if config.Levels == nil {
			i.rules.Mapping.Levels = a.checker.Levels
		}
	}
	if config.Map != nil {
		a.checker.OwnMap[config.URL] = true
		i.rules.Mapping = nil
	}
	if config.Keys == nil {
		i.keys = newKeyCache(keySource{client: a.client, issuer: config.URL, jwksURL: config.JWKSURL, allowHTTP: config.AllowHTTP}, a.now, logger)
		i.rules.Verify = i.keys.verify
		return i
	}
	fixed, err := jose.ParseFixedKeys(config.Keys)
	if err != nil {
		fault("Keys", err)
	} else if len(fixed.Skipped) > 0 {
		logger.Info("upvsauth: skipped unusable keys", "keys", fixed.Skipped)
	}
	i.rules.Verify = func(_ context.Context, token *jose.Token, _ time.Time) (jose.Fingerprint, error) {
		key, err := fixed.Verify(token)
		if errors.Is(err, jose.ErrUnknownKey) {
			err = errors.New("none of the issuer's fixed keys verifies the token")
		}
		return key, err
	}
	return i
}

// Authenticate implements [middleware.Authenticator]. A token of another issuer or for
// another audience is refused, unless a later token authenticator takes it.
func (a *Authenticator) Authenticate(r *http.Request) (claims.Principal, error) {
	return ctxkey.Open(a.authenticate(r))
}

func (a *Authenticator) authenticate(r *http.Request) (ctxkey.Snapshot, error) {
	sent, err := a.checker.Bindings.Read(r)
	if err != nil {
		return nil, err
	}
	v, err := a.verify(r, sent)
	if err != nil {
		return nil, err
	}
	return v.snapshot, nil
}

// Levels returns a copy of [Config.Levels].
func (a *Authenticator) Levels() claims.Levels { return maps.Clone(a.checker.Levels) }

// Ready fetches the keys that are missing, and names each issuer without any.
func (a *Authenticator) Ready(ctx context.Context) error {
	return errors.Join(append(a.fetchMissingKeys(ctx), a.checker.Bindings.Ready(ctx))...)
}

// loaded implements [glue.Parts.Loaded]. It succeeds if at least one issuer has keys.
func (a *Authenticator) loaded(ctx context.Context) error {
	if errs := a.fetchMissingKeys(ctx); !slices.Contains(errs, nil) {
		return errors.Join(errs...)
	}
	return nil
}

// fetchMissingKeys fetches the keys of the issuers that have none. It returns one error for each
// issuer, which is nil if that issuer has keys.
func (a *Authenticator) fetchMissingKeys(ctx context.Context) []error {
	errs := make([]error, len(a.issuers))
	var wg sync.WaitGroup
	for i, url := range slices.Sorted(maps.Keys(a.issuers)) {
		if keys := a.issuers[url].keys; keys != nil {
			wg.Go(func() { errs[i] = keys.ready(ctx, a.now()) })
		}
	}
	wg.Wait()
	return errs
}

// Close stops the refreshing of keys and waits for it to end. Tokens then get
// 503, unless their keys are fixed. It always returns nil.
func (a *Authenticator) Close() error {
	for _, i := range a.issuers {
		if i.keys != nil {
			i.keys.close()
		}
	}
	a.client.Close()
	return nil
}
