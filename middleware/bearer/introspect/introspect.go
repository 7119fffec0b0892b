package introspect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
	"github.com/upvsauth/upvsauth/internal/token/jose"
)

// Authenticator is a [middleware.Authenticator] for one issuer's tokens. It is safe for
// concurrent use.
//
// It asks about opaque tokens, and about JWTs that name its issuer. If package bearer
// trusts that issuer too, the one that is listed first gets those JWTs.
type Authenticator struct {
	provider
	config   Config // with the defaults filled in
	checker  accesstoken.Checker
	rules    accesstoken.Issuer
	endpoint *endpoint
	cache    *replyCache
}

// provider keeps the name of the embedded field unexported.
type provider = glue.TokenProvider

// New returns an Authenticator, or an error that names every fault in config. It touches
// no network.
func New(config Config) (*Authenticator, error) {
	var errs []error
	fault := func(format string, args ...any) { errs = append(errs, fmt.Errorf("introspect: "+format, args...)) }
	config.validate(fault)
	mapping := accesstoken.NewMapping(claims.JWTMapping{Levels: config.Levels, ScopeClaim: config.ScopeClaim, RolesClaim: config.RolesClaim},
		func(field string, err error) { fault("%s: %w", field, err) })
	bindings, err := accesstoken.NewBindings(config.Bindings)
	if err != nil {
		fault("%w", err)
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	config.CacheFor = cmp.Or(config.CacheFor, 30*time.Second)
	config.MaxMisses = cmp.Or(config.MaxMisses, 20)
	if config.Caller == nil {
		config.Caller = peer
	}
	if config.Now == nil {
		config.Now = time.Now
	}
	a := &Authenticator{
		config: config, checker: accesstoken.Checker{Bindings: bindings},
		rules:    accesstoken.Issuer{Audiences: slices.Clone(config.Audiences), AllowMissingType: config.AllowMissingType, ClaimsUnder: config.ClaimsUnder, Mapping: mapping},
		endpoint: newEndpoint(&config), cache: newReplyCache(config.MaxMisses, config.Now),
	}
	described := &glue.Tokens{Issuers: map[string]claims.Levels{config.Issuer: mapping.Levels}, IssuerOrder: []string{config.Issuer}, HasPassed: a.hasPassed}
	a.provider = provider(glue.Provide(glue.Parts{Tokens: bindings.Describe(described), Reload: glue.Reload{EmptyCache: a.cache.empty}}))
	return a, nil
}

// Authenticate implements [middleware.Authenticator].
func (a *Authenticator) Authenticate(r *http.Request) (claims.Principal, error) {
	sent, err := a.checker.Bindings.Read(r)
	if err != nil {
		return claims.Principal{}, err
	}
	now := a.config.Now()
	id := accesstoken.DigestOf(sent.Token)
	info := a.cache.fresh(id, now)
	if info == nil {
		if err := a.checkMayBeOurs(sent.Token); err != nil {
			return claims.Principal{}, glue.Unclaimed(err)
		}
		info, err = a.lookUp(r, id, sent.Token)
		if err != nil {
			return claims.Principal{}, passOnIfOpaque(sent.Token, err)
		}
		now = a.config.Now()
	}
	// The result may be from the cache, so check its times and its binding on every request.
	if err := info.check(now); errors.Is(err, errNotActive) {
		return claims.Principal{}, passOnIfOpaque(sent.Token, err)
	} else if err != nil {
		return claims.Principal{}, err
	}
	if err := a.checker.Bindings.Check(r, sent, id, info.bound, now); err != nil {
		return claims.Principal{}, err
	}
	return info.snapshot.Principal(), nil
}

// passOnIfOpaque marks err as unclaimed if the token is opaque, so that another issuer may be
// asked. A JWT names this issuer, so its refusal is final. If it were passed on, package bearer
// would admit a revoked JWT on its signature.
func passOnIfOpaque(token string, err error) error {
	if new(jose.Token).Parse(token) == nil {
		return err
	}
	return glue.Unclaimed(err)
}

// hasPassed reports whether r's token has been accepted before and is still in the cache, even if
// that result is stale.
func (a *Authenticator) hasPassed(r *http.Request) bool {
	sent, err := a.checker.Bindings.Read(r)
	_, accepted := a.cache.accepted.GetEntryQuietly(accesstoken.DigestOf(sent.Token))
	return err == nil && accepted
}

// checkMayBeOurs returns an error if the token must not be sent to this issuer. An issuer that is
// sent another issuer's token could use it.
func (a *Authenticator) checkMayBeOurs(token string) error {
	if len(token) > jose.MaxToken || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return fmt.Errorf("the token is longer than %d KiB, or is not visible ASCII", jose.MaxToken>>10)
	}
	var jwt accesstoken.Token
	switch isJWT := jwt.Parse(token) == nil; {
	case strings.HasPrefix(token, `{"`): // an issuer may take it for a JWT whose claims we have not read
		return errors.New("the token is JSON, and not in compact form")
	case isJWT && jwt.ClaimedIssuer() != a.config.Issuer:
		return fmt.Errorf("the token is a JWT of another issuer than %s", a.config.Issuer)
	case !isJWT && !strings.HasPrefix(token, a.config.TokenPrefix):
		return fmt.Errorf("the token lacks the prefix of %s", a.config.Issuer)
	}
	return nil
}

// Ready asks about a token that does not exist, which shows that the issuer answers and
// takes our credentials.
func (a *Authenticator) Ready(ctx context.Context) error {
	_, err := a.endpoint.ask(ctx, "upvsauth-readiness-probe", a.config.Now())
	if err != nil {
		err = fmt.Errorf("introspect: %s: %w", a.config.Issuer, err)
	}
	return errors.Join(err, a.checker.Bindings.Ready(ctx))
}

// Close ends the connections to the issuer. Tokens that are not cached then get 503. It
// always returns nil.
func (a *Authenticator) Close() error {
	a.endpoint.close()
	return nil
}
