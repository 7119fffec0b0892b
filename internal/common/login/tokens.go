package login

import (
	"context"
	"errors"
	"net/http"

	"github.com/upvsauth/upvsauth/claims"
)

// Tokens is what a token authenticator tells challenges and resource metadata.
type Tokens struct {
	Direct Direct // may be zero

	// Issuers has each issuer's own level table, or nil.
	Issuers map[string]claims.Levels

	ProofAlgorithms string // of DPoP; empty without it
	ProofRequired   bool
	Certificates    bool // tokens may be bound to one

	// HasPassed is set by an authenticator that asks its issuer. It reports whether a
	// request's token is known to be that issuer's, so that no other need be asked.
	HasPassed func(*http.Request) bool
}

// TokenProvider is to Tokens what [Provider] is to Endpoints.
type TokenProvider struct{ tokens *Tokens }

// ProvideTokens returns the TokenProvider of t.
func ProvideTokens(t *Tokens) TokenProvider { return TokenProvider{t} }

func (p TokenProvider) providedTokens() *Tokens { return p.tokens }

// TokensOf returns a's Tokens, or nil if it is not one of ours for tokens.
func TokensOf(a authenticator) *Tokens {
	if p, ok := a.(interface{ providedTokens() *Tokens }); ok {
		return p.providedTokens()
	}
	return nil
}

// Unclaimed marks the refusal of a token that another authenticator may know.
func Unclaimed(err error) error { return unclaimed{err} }

type unclaimed struct{ error }

func (u unclaimed) Unwrap() error { return u.error }

// IsUnclaimed reports whether err is from [Unclaimed].
func IsUnclaimed(err error) bool {
	_, ok := errors.AsType[unclaimed](err)
	return ok
}

type proofKey struct{}

// WithProof marks the context of a request that has used up this DPoP proof.
func WithProof(ctx context.Context, proof string) context.Context {
	return context.WithValue(ctx, proofKey{}, &proof) // a pointer, so that a printed context hides it
}

// HasUsedProof reports whether r has passed with its proof further out, as when
// Required is inside Optional. That is no replay.
func HasUsedProof(r *http.Request) bool {
	used, _ := r.Context().Value(proofKey{}).(*string)
	return used != nil && *used == r.Header.Get("Dpop")
}

// NeedsNonce is the cause of a refusal that hands out this DPoP nonce.
type NeedsNonce string

func (NeedsNonce) Error() string { return "the proof's nonce is missing or not a recent one" }
