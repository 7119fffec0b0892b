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

// ReadLoosely decodes compact as a JWT, without verifying it. It returns nil unless the JWT's iss
// is issuer. It accepts encodings that Parse refuses, because issuers accept them too. Otherwise a
// thief could add padding to a bound token until it looked opaque to us.
func ReadLoosely(compact, issuer string) *Token {
	parts := strings.FieldsFunc(compact, func(r rune) bool { return r == '.' })
	if len(parts) < 2 {
		return nil
	}
	var t Token
	t.Payload = decodeLoosely(parts[1])
	if t.ClaimedIssuer() != issuer {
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

// narrow restricts an introspection reply by the claims of the JWT that was introspected. We have
// not verified that JWT, so its claims can only refuse the token or reduce what it grants.
func (r run) narrow(jwt *Token) error {
	jwt.Findings = Findings{issuer: r.issuer}
	jwt.Payload = flatten(jwt.Payload, r.issuer.ClaimsUnder)
	if json.Unmarshal(jwt.Payload, &jwt.members) != nil { // its error would quote the payload
		return errors.New("the JWT's payload is not in UTF-8, or repeats a member name")
	}
	own := run{Token: jwt, checker: r.checker}
	errs := []error{own.refuseOtherKind(), own.binding(), own.notBefore(), own.issuedAt(), r.narrowBinding(jwt.Bound), r.narrowPrincipal(own)}
	if jwt.Claim("aud") != nil {
		errs = append(errs, own.audience())
	}
	r.NotBefore = max(r.NotBefore, jwt.NotBefore)
	if err := errors.Join(append(errs, own.requireKeyForDPoP(r.Bound))...); err != nil {
		return fmt.Errorf("by the JWT's own claims, %w", err)
	}
	return nil
}

// refuseOtherKind refuses a JWT that says that it is not an access token. Unlike accessToken, the
// check for a reply, it accepts a JWT that does not name its kind.
func (r run) refuseOtherKind() error {
	if typ := strings.ToLower(r.Type); strings.HasSuffix(typ, "+jwt") && !strings.HasSuffix(typ, "at+jwt") {
		return errors.New("the token is not an access token, by its header's typ")
	}
	for _, member := range kindMembers {
		if kind := r.lowerClaim(member); kind != "" && kind != "jwt" && !slices.Contains(accessKinds, kind) {
			return errors.New("the token is not an access token, by its " + member)
		}
	}
	return nil
}

// narrowBinding adds the JWT's own binding to the reply's, and fails if the two disagree.
func (r run) narrowBinding(own *Confirmation) error {
	if own == nil {
		return nil
	}
	fromReply := cmp.Or(r.Bound, own)
	r.Bound = &Confirmation{Key: cmp.Or(fromReply.Key, own.Key), Certificate: cmp.Or(fromReply.Certificate, own.Certificate)}
	if own.Key != "" && own.Key != r.Bound.Key || own.Certificate != "" && own.Certificate != r.Bound.Certificate {
		return errors.New("the token is bound to another key or certificate than the reply says")
	}
	return nil
}

// narrowPrincipal reduces the principal's level, expiry, scopes and roles to those in the JWT. To
// read them, it maps a payload that has the JWT's values and the reply's act and sub, because a JWT
// that is meant for introspection often names no one.
func (r run) narrowPrincipal(own run) error {
	p := &r.Principal
	mapping := r.issuer.Mapping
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
	if own.lowerClaim("acr") != "" {
		limits.ACR = own.Claim("acr")
	}
	payload, _ := json.Marshal(limits) // each value has been parsed
	ceiling, err := claims.FromJWT(payload, mapping.Levels)
	if err != nil {
		return err
	}
	if ceiling.Level < p.Level {
		p.Level = ceiling.Level
		p.ACR = ceiling.ACR
	}
	if p.ExpiresAt.IsZero() || limits.Exp != nil && ceiling.ExpiresAt.Before(p.ExpiresAt) {
		p.ExpiresAt = ceiling.ExpiresAt
	}
	if limits.Scope != nil {
		*p = p.WithScopes(slices.DeleteFunc(p.Scopes(), func(scope string) bool { return !ceiling.HasScope(scope) })...)
	}
	if limits.Roles != nil {
		*p = p.WithRoles(slices.DeleteFunc(p.Roles(), func(role string) bool { return !ceiling.HasRole(role) })...)
	}
	return nil
}

// at returns the JSON value at path, or nil. If path is empty, it returns the claim named
// defaultClaim.
func (r run) at(path []string, defaultClaim string) jsontext.Value {
	if len(path) == 0 {
		return r.Claim(defaultClaim)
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
