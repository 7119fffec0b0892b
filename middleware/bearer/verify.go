package bearer

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/accesstoken"
	"github.com/upvsauth/upvsauth/internal/jose"
)

const leeway = accesstoken.Leeway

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
		a.cache.put(id, v, now)
	}
	return v, err
}

// scratch spares each new token a buffer of twice its size. Nothing that
// outlives verifyNew points into it.
var scratch = sync.Pool{New: func() any { return new(accesstoken.Token) }}

func (a *Authenticator) verifyNew(ctx context.Context, compact string, now time.Time) (*verified, error) {
	token, _ := scratch.Get().(*accesstoken.Token)
	defer scratch.Put(token)
	if err := token.Parse(compact); err != nil {
		return nil, err
	}
	if err := a.checker.First(ctx, token, now); err != nil {
		return nil, err
	}
	p := &token.Principal
	return &verified{
		snapshot: p.Snapshot(), expiresAt: p.ExpiresAt, notBefore: token.NotBefore,
		issuer: a.issuers[p.Issuer], key: token.Key, weight: weigh(token.Payload),
	}, nil
}

func (a *Authenticator) rulesOf(iss string) (*accesstoken.Issuer, error) {
	if issuer := a.issuers[iss]; issuer != nil {
		return &issuer.rules, nil
	}
	return nil, a.unknownIssuer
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
