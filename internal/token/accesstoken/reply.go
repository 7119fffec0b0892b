package accesstoken

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// replyChecks judge the reply of an introspection endpoint (RFC 7662) that says active.
var replyChecks = [...]func(run) error{run.ownMapping, run.accessToken, run.binding, run.audience, run.notBefore, run.issuedAt}

var (
	kindMembers = []string{"token_type", "token_use", "typ"}
	accessKinds = []string{"bearer", "dpop", "access_token", "access", "at+jwt"}
	// issuersOwn are never taken from a nested object, which a login page may have filled.
	issuersOwn = append([]string{"active", "iss", "sub", "aud", "client_id", "scope", "exp", "nbf", "iat"}, kindMembers...)
)

// Reply returns every fault of t, whose payload is such a reply of issuer's. jwt is the
// token that was asked about, or nil if that is opaque.
func (c *Checker) Reply(t *Token, issuer *Issuer, jwt *Token) error {
	t.Findings, t.Payload = Findings{issuer: issuer}, lift(t.Payload, issuer.ClaimsUnder)
	_ = json.Unmarshal(t.Payload, &t.members) // the mapping names what is wrong with it
	r := run{Token: t, checker: c}
	var errs []error
	for _, check := range replyChecks {
		errs = append(errs, check(r))
	}
	if jwt != nil {
		errs = append(errs, r.narrow(jwt))
	}
	err := errors.Join(append(errs, r.keyBound(t.Bound))...)
	if err != nil && jwt != nil && (run{Token: jwt}).audience() == nil {
		// The JWT is meant for us, so the refusal is final. Were it left unclaimed,
		// package bearer would admit the token on its signature.
		return errors.New(err.Error())
	}
	return err
}

// lift copies the members of the object under name to the top of payload, where that has
// none of their name. It returns what it cannot read as it is, for the checks to refuse.
func lift(payload []byte, name string) []byte {
	var top, nested map[string]jsontext.Value
	if name == "" || jsonv2.Unmarshal(payload, &top) != nil || jsonv2.Unmarshal(top[name], &nested) != nil {
		return payload
	}
	for member, value := range nested {
		if (top[member] == nil || top[member].Kind() == 'n') && !slices.Contains(issuersOwn, member) {
			top[member] = value
		}
	}
	lifted, _ := jsonv2.Marshal(top) // each value has been parsed
	return lifted
}

// accessToken keeps refresh tokens out, which are active too. Servers name the kind of
// a token in different members, and every one that is there must agree.
func (r run) accessToken() error {
	named := r.issuer.AllowMissingType
	for _, member := range kindMembers {
		if r.Claim(member) == nil {
			continue
		}
		if named = true; !slices.Contains(accessKinds, r.word(member)) {
			return errors.New("the token is not an access token, by its " + member)
		}
	}
	if !named {
		return errors.New("the reply has no token_type, so it may be of a refresh token")
	}
	return nil
}

func (r run) keyBound(bound *Confirmation) error {
	if (bound == nil || bound.Key == "") && slices.ContainsFunc(kindMembers, func(member string) bool { return r.word(member) == "dpop" }) {
		return errors.New("the token's type is DPoP, and the reply names no key (cnf)")
	}
	return nil
}

func (r run) word(member string) (text string) {
	_ = json.Unmarshal(r.Claim(member), &text) // anything but a string is no word
	return strings.ToLower(text)
}
