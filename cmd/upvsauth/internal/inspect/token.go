package inspect

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
	"github.com/upvsauth/upvsauth/internal/token/jose"
)

func (r *Report) token(compact string) error {
	var token accesstoken.Token
	if err := token.Parse(compact); err != nil {
		return err
	}
	if token.HasType("dpop+jwt") {
		r.proof(compact)
		return nil
	}
	r.Kind = "JWT"
	checker := accesstoken.Checker{Issuer: r.anyIssuer, Bindings: anyBinding}
	r.departAll(checker.All(context.Background(), &token, r.options.Now))
	r.claims(&token)
	return nil
}

// anyBinding accepts both DPoP-bound and certificate-bound tokens.
var anyBinding = accesstoken.Bindings{Proof: &accesstoken.Rule{}, Certificate: &accesstoken.Rule{}}

func (r *Report) claims(token *accesstoken.Token) {
	// What can be read is shown, even if the profile refuses the token.
	show := func(label, name string) { r.fact(label, strings.Trim(string(token.Claim(name)), `"`)) }
	if token.Principal != (claims.Principal{}) {
		r.principal(token.Principal)
	} else {
		for _, name := range []string{"act", "sub", "acr"} {
			show(name, name)
		}
	}
	show("Issuer", "iss")
	show("Audience", "aud")
	r.fact("Algorithm", token.Algorithm)
	r.fact("Key ID", token.KeyID)
	if bound := token.Bound; bound != nil {
		r.fact("Bound to key", bound.Key)
		if bound.Key != "" {
			r.warn("it passes only under the scheme DPoP, with a proof by that key, at a service that has package dpop")
		}
		r.fact("Bound to cert", bound.Certificate)
		if bound.Certificate != "" {
			r.warn("it passes only from a client with that TLS certificate, at a service that has package mtls")
		}
	}
	r.tokenTimes(token)
}

func (r *Report) anyIssuer(iss string) (*accesstoken.Issuer, error) {
	rules := &accesstoken.Issuer{AnyAudience: true, Verify: r.tokenSignature}
	if iss == "" {
		return rules, errors.New("iss is missing")
	}
	return rules, nil
}

// tokenSignature records the signature's status in the report. It returns no error, so that a bad
// signature is not listed as a departure too.
func (r *Report) tokenSignature(_ context.Context, token *jose.Token, _ time.Time) (jose.Fingerprint, error) {
	if r.options.Keys == nil {
		r.Signature = Signature{notChecked, "anyone could have written this; give --jwks to check"}
	} else if _, err := r.options.Keys.Verify(token); err != nil {
		r.Signature = Signature{failed, err.Error()}
	} else {
		r.Signature = Signature{verified, "made by a key of the given key set"}
	}
	return jose.Fingerprint{}, nil
}

func (r *Report) tokenTimes(token *accesstoken.Token) {
	for _, name := range []string{"auth_time", "iat", "nbf", "exp"} {
		raw := token.Claim(name)
		if raw == nil {
			continue
		}
		seconds, err := strconv.ParseFloat(string(raw), 64)
		if err != nil || seconds < 0 || seconds > 25e10 {
			if name == "auth_time" {
				r.warn("auth_time is not a time in seconds since 1970, so the login never counts as recent")
			} else if err == nil && name != "exp" { // the library's checks have reported the other cases
				r.depart("%s is not a time in seconds since 1970", name)
			}
			continue
		}
		switch at := time.Unix(int64(seconds), 0).UTC(); {
		case name == "exp":
			r.date("the token", at)
		case at.After(r.options.Now.Add(accesstoken.Leeway)):
			r.warn("%s is in the future, at %s", name, at.Format(time.RFC3339))
		default:
			r.fact(name, at.Format(time.RFC3339))
		}
	}
}
