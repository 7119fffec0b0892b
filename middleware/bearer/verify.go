package bearer

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/jose"
)

// leeway is how far the issuer's clock may be from ours.
const leeway = 30 * time.Second

// verified is a token that has passed every check that does not depend on the
// time. It never changes.
type verified struct {
	principal claims.Principal
	notBefore float64 // the later of nbf and iat, in seconds since 1970
	issuer    *issuer
	key       jose.Fingerprint
	weight    uint32 // in the cache
}

func (a *Authenticator) verify(ctx context.Context, token string) (*verified, error) {
	now := a.now()
	cached := a.cache != nil && len(token) <= jose.MaxToken
	var id digest
	if cached {
		id = digestOf(token)
		if v := a.cache.get(id, now); v != nil {
			return v, v.checkTimes(now)
		}
	}
	v, err := a.verifyNew(ctx, token, now)
	if err == nil {
		err = v.checkTimes(a.now()) // a key fetch may have taken seconds
	}
	if err == nil && cached {
		a.cache.put(id, v)
	}
	return v, err
}

func (a *Authenticator) verifyNew(ctx context.Context, compact string, now time.Time) (*verified, error) {
	token, err := jose.Parse(compact)
	if err != nil {
		return nil, err
	}
	if err := token.Check(); err != nil {
		return nil, err
	}
	// The claims are read first, because iss selects the keys.
	p, err := claims.FromJWT(token.Payload, a.levels)
	if err != nil {
		return nil, err
	}
	issuer := a.issuers[p.Issuer]
	if issuer == nil {
		return nil, errors.New("the token's iss is missing or not a configured issuer")
	}
	key, err := issuer.keys.verify(ctx, token, now)
	if err != nil {
		return nil, err
	}

	switch {
	case issuer.RequireATJWT && !token.HasType("at+jwt"):
		return nil, errors.New("the token's typ is not at+jwt")
	case p.ExpiresAt.IsZero():
		return nil, errors.New("the token has no exp")
	case p.Claim("cnf") != nil:
		return nil, errors.New("the token is bound to a key (cnf), and its proof is not checked")
	}
	if err := checkAudience(p.Claim("aud"), issuer.Audiences); err != nil {
		return nil, err
	}
	v := &verified{principal: p, issuer: issuer, key: key, weight: weigh(token.Payload)}
	for _, name := range [...]string{"nbf", "iat"} {
		if raw := p.Claim(name); raw != nil {
			seconds, err := strconv.ParseFloat(string(raw), 64)
			if err != nil {
				return nil, errors.New("the token's " + name + " is not a number")
			}
			v.notBefore = max(v.notBefore, seconds)
		}
	}
	return v, nil
}

func checkAudience(aud []byte, ours []string) error {
	var err error
	names := make([]string, 1)
	switch {
	case aud == nil:
		return errors.New("the token has no aud")
	case aud[0] == '[':
		err = json.Unmarshal(aud, &names)
	default:
		err = json.Unmarshal(aud, &names[0])
	}
	if err != nil {
		return errors.New("the token's aud is neither a string nor an array of strings")
	}
	if !slices.ContainsFunc(names, func(name string) bool { return slices.Contains(ours, name) }) {
		return errors.New("the token's aud names none of the configured audiences")
	}
	return nil
}

func (v *verified) checkTimes(now time.Time) error {
	if !now.Add(-leeway).Before(v.principal.ExpiresAt) {
		return errors.New("the token has expired")
	}
	if float64(now.Add(leeway).UnixMilli())/1e3 < v.notBefore {
		return errors.New("the token is not yet valid (nbf or iat)")
	}
	return nil
}
