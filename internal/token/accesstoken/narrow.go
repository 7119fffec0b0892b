package accesstoken

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/upvsauth/upvsauth/claims"
)

// ReadLoosely returns the JWT that compact spells, if it names issuer, or else nil. It
// takes spellings that Parse refuses, because issuers do: a thief could otherwise pad a
// bound token until it looked opaque to us.
func ReadLoosely(compact, issuer string) *Token {
	parts := strings.FieldsFunc(compact, func(r rune) bool { return r == '.' })
	if len(parts) < 2 {
		return nil
	}
	var t Token
	if t.Payload = decodeLoosely(parts[1]); t.ClaimedIssuer() != issuer {
		return nil
	}
	_ = json.Unmarshal(decodeLoosely(parts[0]), &t.Header) // a header that cannot be read names no type
	return &t
}

func decodeLoosely(part string) []byte {
	part, _, _ = strings.Cut(part, "=")
	decoded, _ := base64.RawURLEncoding.DecodeString(strings.Map(func(r rune) rune {
		switch {
		case r == '+':
			return '-'
		case r == '/':
			return '_'
		case r == '-' || r == '_' || '0' <= r && r <= '9' || 'A' <= r && r <= 'Z' || 'a' <= r && r <= 'z':
			return r
		}
		return -1
	}, part))
	return decoded
}

// narrow holds a reply to what the JWT that it is about says of itself. We have not
// verified that JWT, so it can only take away.
func (r run) narrow(jwt *Token) error {
	jwt.Findings, jwt.Payload = Findings{issuer: r.issuer}, lift(jwt.Payload, r.issuer.ClaimsUnder)
	if json.Unmarshal(jwt.Payload, &jwt.members) != nil { // its error would quote the payload
		return errors.New("the JWT's payload is not in UTF-8, or repeats a member name")
	}
	own := run{Token: jwt, checker: r.checker}
	errs := []error{own.otherKind(), own.binding(), own.notBefore(), own.issuedAt(), r.narrowBinding(jwt.Bound), r.narrowPrincipal(own)}
	if jwt.Claim("aud") != nil {
		errs = append(errs, own.audience())
	}
	r.NotBefore = max(r.NotBefore, jwt.NotBefore)
	if err := errors.Join(append(errs, own.keyBound(r.Bound))...); err != nil {
		return fmt.Errorf("by the JWT's own claims, %w", err)
	}
	return nil
}

// otherKind is milder than the rule for a reply, because a JWT need not name its kind.
func (r run) otherKind() error {
	if typ := strings.ToLower(r.Type); strings.HasSuffix(typ, "+jwt") && !strings.HasSuffix(typ, "at+jwt") {
		return errors.New("the token is not an access token, by its header's typ")
	}
	for _, member := range kindMembers {
		if word := r.word(member); word != "" && word != "jwt" && !slices.Contains(accessKinds, word) {
			return errors.New("the token is not an access token, by its " + member)
		}
	}
	return nil
}

func (r run) narrowBinding(own *Confirmation) error {
	if own == nil {
		return nil
	}
	told := cmp.Or(r.Bound, own)
	r.Bound = &Confirmation{Key: cmp.Or(told.Key, own.Key), Certificate: cmp.Or(told.Certificate, own.Certificate)}
	if own.Key != "" && own.Key != r.Bound.Key || own.Certificate != "" && own.Certificate != r.Bound.Certificate {
		return errors.New("the token is bound to another key or certificate than the reply says")
	}
	return nil
}

// narrowPrincipal has the mapping read the JWT's limits under the reply's identities,
// since a JWT that is meant to be asked about often names no one.
func (r run) narrowPrincipal(own run) error {
	p, mapping := &r.Principal, r.issuer.Mapping
	if *p == (claims.Principal{}) {
		return nil // the reply is refused already
	}
	limits := struct {
		Act   jsontext.Value `json:"act"`
		Sub   jsontext.Value `json:"sub"`
		ACR   jsontext.Value `json:"acr"`
		Exp   jsontext.Value `json:"exp,omitzero"`
		Scope jsontext.Value `json:"scope,omitzero"`
		Roles jsontext.Value `json:"roles,omitzero"`
	}{r.Claim("act"), r.Claim("sub"), r.Claim("acr"), own.Claim("exp"), own.at(mapping.ScopeClaim, "scope"), own.at(mapping.RolesClaim, "roles")}
	if own.word("acr") != "" {
		limits.ACR = own.Claim("acr")
	}
	payload, _ := json.Marshal(limits) // each value has been parsed
	most, err := claims.FromJWT(payload, mapping.Levels)
	if err != nil {
		return err
	}
	if most.Level < p.Level {
		p.Level, p.ACR = most.Level, most.ACR
	}
	if p.ExpiresAt.IsZero() || limits.Exp != nil && most.ExpiresAt.Before(p.ExpiresAt) {
		p.ExpiresAt = most.ExpiresAt
	}
	if limits.Scope != nil {
		*p = p.WithScopes(slices.DeleteFunc(p.Scopes(), func(scope string) bool { return !most.HasScope(scope) })...)
	}
	if limits.Roles != nil {
		*p = p.WithRoles(slices.DeleteFunc(p.Roles(), func(role string) bool { return !most.HasRole(role) })...)
	}
	return nil
}

// at returns the value at path, or of the claim usual if there is no path, or nil.
func (r run) at(path []string, usual string) jsontext.Value {
	if len(path) == 0 {
		return r.Claim(usual)
	}
	value := jsontext.Value(r.Claim(path[0]))
	for _, name := range path[1:] {
		var members map[string]jsontext.Value
		_ = json.Unmarshal(value, &members) // anything but an object has no members
		value = members[name]
	}
	if value.Kind() == 'n' {
		return nil
	}
	return value
}
