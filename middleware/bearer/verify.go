package bearer

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
	"github.com/upvsauth/upvsauth/internal/token/jose"
)

const leeway = accesstoken.Leeway

// verified is a token that has passed every check that depends on the token alone. Its times and
// its binding are checked again for each request. It is immutable once it is in the cache.
type verified struct {
	snapshot  interface{ Principal() claims.Principal }
	expiresAt time.Time
	notBefore float64 // the later of nbf and iat, in seconds since 1970
	bound     *accesstoken.Confirmation
	issuer    *issuer
	key       jose.Fingerprint
	unmapped  []byte // the payload, until the issuer's Map has made a snapshot of it

	signed string // its header and payload, in the cache
	weight uint32
}

func (a *Authenticator) verify(r *http.Request, sent accesstoken.Sent) (*verified, error) {
	now := a.now()
	bindings := a.checker.Bindings
	cached := a.cache != nil && len(sent.Token) <= jose.MaxToken
	var key cacheKey
	var v *verified
	if cached {
		key = keyOf(sent.Token)
		v = a.cache.get(key, now)
	}
	isNew := v == nil
	if isNew {
		var err error
		v, err = a.verifyNew(r.Context(), sent.Token, now)
		if err != nil {
			return nil, err
		}
		now = a.now() // a key fetch may have taken seconds
	}
	if err := v.checkTimes(now); err != nil {
		return nil, err
	}
	var id digest
	if sent.DPoP {
		id = accesstoken.DigestOf(sent.Token)
	}
	if err := bindings.Check(r, sent, id, v.bound, now); err != nil || !isNew {
		return v, err
	}
	if err := v.applyMap(); err != nil {
		return nil, err
	}
	if cached {
		a.cache.put(key, v, now)
	}
	return v, nil
}

// scratch pools parsed tokens, to save allocating a buffer of twice the token's size for each new
// token. Nothing that outlives verifyNew may point into a pooled token.
var scratch = sync.Pool{New: func() any { return new(accesstoken.Token) }}

func (a *Authenticator) verifyNew(ctx context.Context, compact string, now time.Time) (*verified, error) {
	token, _ := scratch.Get().(*accesstoken.Token)
	defer scratch.Put(token)
	if err := token.Parse(compact); err != nil {
		return nil, glue.Unclaimed(err)
	}
	if err := a.checker.First(ctx, token, now); err != nil {
		if a.issuers[token.ClaimedIssuer()] == nil {
			err = glue.Unclaimed(err)
		}
		return nil, err
	}
	p := &token.Principal
	v := &verified{
		snapshot: p.Snapshot(), expiresAt: p.ExpiresAt, notBefore: token.NotBefore, bound: token.Bound.HeldBy(token.Payload),
		issuer: a.issuers[p.Issuer], key: token.Key, weight: accesstoken.Weigh(token.Payload),
	}
	if v.issuer.mapper != nil {
		v.snapshot = nil
		v.unmapped = bytes.Clone(token.Payload)
	}
	return v, nil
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
	return accesstoken.CheckStart(v.notBefore, now)
}
