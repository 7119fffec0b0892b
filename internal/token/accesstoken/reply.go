package accesstoken

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// replyChecks check an introspection reply (RFC 7662) that says that the token is active.
var replyChecks = [...]func(run) error{run.ownMapping, run.accessToken, run.binding, run.audience, run.notBefore, run.issuedAt}

var (
	kindMembers = []string{"token_type", "token_use", "typ"}
	accessKinds = []string{"bearer", "dpop", "access_token", "access", "at+jwt"}
	// topLevelOnly are the claims that are never taken from the nested object of ClaimsUnder,
	// because a login page may have filled that object.
	topLevelOnly = append([]string{"active", "iss", "sub", "aud", "client_id", "scope", "exp", "nbf", "iat"}, kindMembers...)
)

// Reply returns every fault of t, whose payload is an active introspection reply from issuer. jwt
// is the token that was introspected, or nil if that token is opaque.
func (c *Checker) Reply(t *Token, issuer *Issuer, jwt *Token) error {
	t.Findings = Findings{issuer: issuer}
	t.Payload = flatten(t.Payload, issuer.ClaimsUnder)
	_ = json.Unmarshal(t.Payload, &t.members) // the mapping names what is wrong with it
	r := run{Token: t, checker: c}
	var errs []error
	for _, check := range replyChecks {
		errs = append(errs, check(r))
	}
	if jwt != nil {
		errs = append(errs, r.narrow(jwt))
	}
	err := errors.Join(append(errs, r.requireKeyForDPoP(t.Bound))...)
	if err != nil && jwt != nil && (run{Token: jwt}).audience() == nil {
		// The JWT is meant for us, so make the refusal final by dropping any glue.Unclaimed from
		// the error. Otherwise package bearer would admit the token on its signature.
		return errors.New(err.Error())
	}
	return err
}

// flatten copies the members of the object under name to the top level of payload, except those
// that the top level has already and those in topLevelOnly. It returns a payload that it cannot
// read unchanged, for the checks to refuse.
func flatten(payload []byte, name string) []byte {
	var top, nested map[string]jsontext.Value
	if name == "" || jsonv2.Unmarshal(payload, &top) != nil || jsonv2.Unmarshal(top[name], &nested) != nil {
		return payload
	}
	for member, value := range nested {
		if (top[member] == nil || top[member].Kind() == 'n') && !slices.Contains(topLevelOnly, member) {
			top[member] = value
		}
	}
	flattened, _ := jsonv2.Marshal(top) // each value has been parsed
	return flattened
}

// accessToken keeps refresh tokens out, which are active too. Servers name the kind of
// a token in different members, and every one that is there must agree.
func (r run) accessToken() error {
	named := r.issuer.AllowMissingType
	for _, member := range kindMembers {
		if r.Claim(member) == nil {
			continue
		}
		named = true
		if !slices.Contains(accessKinds, r.lowerClaim(member)) {
			return errors.New("the token is not an access token, by its " + member)
		}
	}
	if !named {
		return errors.New("the reply has no token_type, so it may be of a refresh token")
	}
	return nil
}

// requireKeyForDPoP refuses a token whose type is DPoP but which is not bound to a key.
func (r run) requireKeyForDPoP(bound *Confirmation) error {
	if (bound == nil || bound.Key == "") && slices.ContainsFunc(kindMembers, func(member string) bool { return r.lowerClaim(member) == "dpop" }) {
		return errors.New("the token's type is DPoP, and the reply names no key (cnf)")
	}
	return nil
}

// lowerClaim returns a string claim in lower case, or "" if the claim is absent or not a string.
func (r run) lowerClaim(member string) (text string) {
	_ = json.Unmarshal(r.Claim(member), &text) // text stays empty on an error
	return strings.ToLower(text)
}
