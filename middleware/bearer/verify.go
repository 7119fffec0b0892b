package bearer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/jose"
)

// leeway is how far the issuer's clock may be from ours.
const leeway = 30 * time.Second

// verified is a token that has passed every check that does not depend on the
// time. It never changes.
type verified struct {
	snapshot  interface{ Principal() claims.Principal }
	expiresAt time.Time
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

// scratch spares each new token a buffer of twice its size. Nothing that
// outlives verifyNew points into it.
var scratch = sync.Pool{New: func() any { return new(jose.Token) }}

func (a *Authenticator) verifyNew(ctx context.Context, compact string, now time.Time) (*verified, error) {
	token, _ := scratch.Get().(*jose.Token)
	defer scratch.Put(token)
	if err := token.Parse(compact); err != nil {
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
		return nil, a.unknownIssuer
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
	v := &verified{snapshot: p.Snapshot(), expiresAt: p.ExpiresAt, issuer: issuer, key: key, weight: weigh(token.Payload)}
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
	if aud == nil {
		return errors.New("the token has no aud")
	}
	var found bool
	var names []string
	if name, err := jsontext.AppendUnquote(make([]byte, 0, len(aud)), aud); err == nil {
		found = slices.Contains(ours, string(name))
	} else if json.Unmarshal(aud, &names) == nil {
		found = slices.ContainsFunc(names, func(name string) bool { return slices.Contains(ours, name) })
	} else {
		return errors.New("the token's aud is neither a string nor an array of strings")
	}
	if !found {
		return fmt.Errorf("the token's aud names none of the configured audiences %q", ours)
	}
	return nil
}

func (v *verified) checkTimes(now time.Time) error {
	if !now.Add(-leeway).Before(v.expiresAt) {
		return errors.New("the token has expired")
	}
	if float64(now.Add(leeway).UnixMilli())/1e3 < v.notBefore {
		return errors.New("the token is not yet valid (nbf or iat)")
	}
	return nil
}
