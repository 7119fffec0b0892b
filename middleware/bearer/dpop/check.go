package dpop

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"net/http"
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
	"github.com/upvsauth/upvsauth/internal/token/jose"
	"github.com/upvsauth/upvsauth/middleware"
)

var scratch = sync.Pool{New: func() any { return new(jose.Proof) }}

// check makes the checks of RFC 9449, section 4.3, for a valid token. It records the proof in the
// replay store last, so that only the key's holder can use the store's capacity, and so that a
// proof which fails a check is not used up.
func (b *Binding) check(r *http.Request, token accesstoken.Digest, bound *accesstoken.Confirmation, now time.Time) error {
	thumbprint := bound.Key
	p, _ := scratch.Get().(*jose.Proof)
	defer scratch.Put(p)
	key, err := b.read(p, r, token, thumbprint, now)
	if err != nil {
		return &middleware.Refusal{Code: middleware.CodeInvalidProof, Cause: err}
	}
	if key.Thumbprint != thumbprint { // section 7.1 makes this invalid_token, not invalid_dpop_proof
		return errors.New("the token is bound to another key than the proof's")
	}
	if err := key.Verify(&p.Token); err != nil {
		return &middleware.Refusal{Code: middleware.CodeInvalidProof, Cause: err}
	}
	if glue.HasUsedProof(r) {
		return nil
	}
	if b.config.NonceKey != nil && !b.isRecentNonce(p.Nonce, now) {
		return &middleware.Refusal{Code: middleware.CodeUseProofNonce, Cause: glue.NeedsNonce(b.nonce(now))}
	}

	if limit := b.config.MaxPerMinute; limit > 0 {
		if err := b.quota.take(bound.Holder, limit, now); err != nil {
			return &middleware.Refusal{Code: middleware.CodeUnavailable, Cause: err}
		}
	}

	// Keep the record until the proof is too old even for an instance whose clock is behind.
	ttl := time.Duration((p.IssuedAt-seconds(now))*float64(time.Second)) + b.config.MaxAge + accesstoken.Leeway
	ctx := context.WithValue(r.Context(), holderKey{}, &bound.Holder)
	switch first, err := b.config.Replays.UseOnce(ctx, sha256.Sum256([]byte(thumbprint+"."+p.ID)), ttl); {
	case err != nil:
		return &middleware.Refusal{Code: middleware.CodeUnavailable, Cause: fmt.Errorf("the replay store: %w", err)}
	case !first:
		return &middleware.Refusal{Code: middleware.CodeInvalidProof, Cause: errors.New("the proof is replayed: it has been used already")}
	}
	return nil
}

func seconds(t time.Time) float64 { return float64(t.UnixMilli()) / 1e3 }

// read parses the proof into p, makes the checks that need no signature verification, and returns
// the proof's key.
func (b *Binding) read(p *jose.Proof, r *http.Request, token accesstoken.Digest, thumbprint string, now time.Time) (*jose.ProofKey, error) {
	headers := r.Header["Dpop"]
	if len(headers) != 1 {
		return nil, fmt.Errorf("the request has %d DPoP headers, and needs exactly one", len(headers))
	}
	if err := p.Parse(headers[0]); err != nil {
		return nil, err
	}
	switch {
	case p.Method != r.Method:
		return nil, errors.New("the proof's htm is not the request's method")
	case !b.matchesURL(p.URI, r):
		return nil, fmt.Errorf("the proof's htu is not the request's URL under %s%s", b.origin, b.prefix)
	case math.Abs(seconds(now)-p.IssuedAt) > b.config.MaxAge.Seconds():
		return nil, fmt.Errorf("the proof's iat is more than %v from our clock", b.config.MaxAge)
	case p.ExpiresAt != nil && seconds(now) >= *p.ExpiresAt:
		return nil, errors.New("the proof has expired, by its own exp")
	case p.NotBefore-seconds(now) > b.config.MaxAge.Seconds(): // clients set nbf to iat, so it gets the same tolerance
		return nil, errors.New("the proof is not yet valid, by its own nbf")
	case p.TokenHash != base64.RawURLEncoding.EncodeToString(token[:]):
		return nil, errors.New("the proof's ath is missing, or is the hash of another token")
	}
	return b.keyOf(p, thumbprint)
}

// knownKey is a cached key, so that the same jwk need not be parsed again for a client's next
// proof.
type knownKey struct {
	raw string
	key *jose.ProofKey
}

func (b *Binding) keyOf(p *jose.Proof, thumbprint string) (*jose.ProofKey, error) {
	if known, ok := b.keys.GetIfPresent(thumbprint); ok && known.raw == string(p.Key) {
		return known.key, nil
	}
	key, err := jose.ParseProofKey(p.Key)
	const longestRealKey = 2048
	if err == nil && key.Thumbprint == thumbprint && len(p.Key) <= longestRealKey {
		b.keys.Set(thumbprint, knownKey{string(p.Key), key})
	}
	return key, err
}
