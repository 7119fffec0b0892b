// Package accesstoken holds the checks of an access token: one list for JWTs, and one for
// introspection replies. The bearer authenticator stops at a JWT's first fault, and "upvsauth
// inspect" runs the same list and reports every fault.
package accesstoken

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/token/jose"
)

// Leeway is how far the issuer's clock may be from ours.
const Leeway = 30 * time.Second

// Checker runs the checks, for the issuers and bindings that it is configured with.
type Checker struct {
	Levels   claims.Levels
	Bindings Bindings
	// Issuer returns the rules for an iss claim, which is empty if there is none.
	// For All it must return rules even with an error, so that the checks go on.
	Issuer func(iss string) (*Issuer, error)
	// RefuseExpired refuses an expired token before its signature is checked. An expired token with
	// an unknown key then cannot use up the rate limit on key fetches.
	RefuseExpired bool
	// OwnMap holds the issuers whose tokens the caller maps itself. For these, the caller may rely
	// only on Issuer and ExpiresAt in the principal.
	OwnMap map[string]bool
}

// Issuer is the rules for one issuer's tokens.
type Issuer struct {
	Audiences        []string
	AnyAudience      bool // for inspect, which does not know the service
	RequireATJWT     bool
	AllowMissingType bool               // in the reply of an introspection
	ClaimsUnder      string             // likewise
	Mapping          *claims.JWTMapping // nil for the standard's names and the Checker's levels
	Verify           func(context.Context, *jose.Token, time.Time) (jose.Fingerprint, error)
}

// Token is a parsed token, and what the checks have found in it. It can be
// parsed and checked again, to reuse its memory.
type Token struct {
	jose.Token
	Findings
}

// Findings are what one check leaves for the next, and for the caller.
type Findings struct {
	Principal claims.Principal // zero if the mapping refuses the claims
	Key       jose.Fingerprint
	NotBefore float64       // the later of nbf and iat, in seconds since 1970
	Bound     *Confirmation // nil if the token is not bound

	issuer *Issuer
	// members are the claims, for the checks to go on with when there is no principal.
	members map[string]json.RawMessage
}

// First returns the first fault of t. The caller must still compare exp, nbf and iat with the
// clock, on every use of the token.
func (c *Checker) First(ctx context.Context, t *Token, now time.Time) error {
	t.Findings = Findings{}
	for _, check := range checks {
		if err := check(run{t, c, ctx, now}); err != nil {
			return err
		}
	}
	return nil
}

// All returns every fault of t.
func (c *Checker) All(ctx context.Context, t *Token, now time.Time) error {
	t.Findings = Findings{}
	_ = json.Unmarshal(t.Payload, &t.members) // the mapping names what is wrong with it
	var errs []error
	for _, check := range checks {
		errs = append(errs, check(run{t, c, ctx, now}))
	}
	return errors.Join(errs...)
}

// ClaimedIssuer returns the iss of a token that may fail every check, or "".
func (t *Token) ClaimedIssuer() string {
	var claimed struct {
		Issuer string `json:"iss"`
	}
	_ = jsonv2.Unmarshal(t.Payload, &claimed, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	return claimed.Issuer
}

// Claim returns the JSON value of a claim, or nil if it is absent or null.
func (t *Token) Claim(name string) []byte { return t.claimInto(nil, name) }

// claimInto is Claim with a buffer for the result, so that a short claim needs no allocation.
func (t *Token) claimInto(buffer []byte, name string) []byte {
	raw := t.members[name]
	if t.members == nil {
		raw = t.Principal.Claim(name)
	}
	if raw == nil || string(raw) == "null" {
		return nil
	}
	return append(buffer[:0], raw...)
}
