package accesstoken

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// checks run in this order. Under All, each runs even if earlier ones failed.
var checks = [...]func(run) error{
	run.header,
	run.mapping, // before the signature, because iss selects the keys
	run.knownIssuer,
	run.ownMapping,
	run.notExpired,
	run.audience, // before the rest, so that another audience's token goes on to the next authenticator
	run.signature,
	run.tokenType,
	run.expiry,
	run.binding,
	run.notBefore,
	run.issuedAt,
}

// run is the state of checking one token. It is passed by value, to stay off the heap.
type run struct {
	*Token
	checker *Checker
	ctx     context.Context
	now     time.Time
}

func (r run) header() error { return r.Check() }

func (r run) mapping() (err error) {
	r.Principal, err = claims.FromJWT(r.Payload, r.checker.Levels)
	if err == nil {
		return nil
	}
	iss := r.ClaimedIssuer()
	if r.checker.OwnMap[iss] {
		return r.envelope(iss)
	}
	// The issuer decides which claims a token needs, so under First an unknown one is the fault to name.
	if payload := jsontext.Value(r.Payload); r.members == nil && payload.Kind() == '{' && payload.IsValid() {
		if _, unknown := r.checker.Issuer(iss); unknown != nil {
			return unknown
		}
	}
	return err
}

func (r run) knownIssuer() (err error) {
	iss := r.Principal.Issuer
	if iss == "" {
		unquoted, _ := jsontext.AppendUnquote(nil, r.Claim("iss"))
		iss = string(unquoted)
	}
	r.issuer, err = r.checker.Issuer(iss)
	return err
}

// ownMapping maps the payload with the issuer's own claim names and levels, if it has any. For a
// JWT that is a second parse, which other issuers do not pay for.
func (r run) ownMapping() (err error) {
	if r.issuer.Mapping != nil {
		r.Principal, err = r.issuer.Mapping.Principal(r.Payload)
	}
	return err
}

func (r run) notExpired() error {
	if exp := r.Principal.ExpiresAt; r.checker.RefuseExpired && !exp.IsZero() && !r.now.Add(-Leeway).Before(exp) {
		return errors.New("the token has expired")
	}
	return nil
}

func (r run) signature() (err error) {
	r.Key, err = r.issuer.Verify(r.ctx, &r.Token.Token, r.now)
	return err
}

func (r run) tokenType() error {
	if r.issuer.RequireATJWT && !r.HasType("at+jwt") {
		return errors.New("the token's typ is not at+jwt")
	}
	return nil
}

// expiry requires an exp claim. The mapping reports an exp that is not a time.
func (r run) expiry() error {
	if r.Principal.ExpiresAt.IsZero() && r.Claim("exp") == nil {
		return errors.New("the token has no exp")
	}
	return nil
}

func (r run) binding() error {
	cnf := r.Claim("cnf")
	if cnf == nil {
		return nil
	}
	configured := r.checker.Bindings
	r.Bound = readConfirmation(cnf)
	if r.Bound == nil || r.Bound.Key != "" && configured.Proof == nil || r.Bound.Certificate != "" && configured.Certificate == nil {
		return errors.New("the token is bound to a key (cnf), and its proof is not checked")
	}
	return nil
}

func (r run) audience() error {
	aud := r.Claim("aud")
	ours := r.issuer.Audiences
	if aud == nil {
		return errors.New("the token has no aud")
	}
	var found bool
	if name, err := jsontext.AppendUnquote(make([]byte, 0, len(aud)), aud); err == nil {
		found = slices.Contains(ours, string(name))
	} else if names := new([]string); json.Unmarshal(aud, names) == nil {
		found = slices.ContainsFunc(*names, func(name string) bool { return slices.Contains(ours, name) })
	} else {
		return errors.New("the token's aud is neither a string nor an array of strings")
	}
	if !found && !r.issuer.AnyAudience {
		return glue.Unclaimed(fmt.Errorf("the token's aud names none of the configured audiences %q", ours))
	}
	return nil
}

func (r run) notBefore() error { return r.start("nbf") }

func (r run) issuedAt() error { return r.start("iat") }

// start reads nbf or iat, if the token has it, and raises NotBefore to that time.
func (r run) start(name string) error {
	raw := r.claimInto(make([]byte, 0, 32), name)
	if raw == nil {
		return nil
	}
	seconds, err := strconv.ParseFloat(string(raw), 64)
	if err != nil {
		return errors.New("the token's " + name + " is not a number")
	}
	r.NotBefore = max(r.NotBefore, seconds)
	return nil
}
