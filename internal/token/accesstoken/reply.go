package accesstoken

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
)

// replyChecks judge the reply of an introspection endpoint (RFC 7662) that says active.
var replyChecks = [...]func(run) error{run.ownMapping, run.accessToken, run.binding, run.keyBound, run.audience, run.notBefore, run.issuedAt}

// Reply returns every fault of t, whose payload is such a reply of issuer's.
func (c *Checker) Reply(t *Token, issuer *Issuer) error {
	t.Findings = Findings{issuer: issuer}
	_ = json.Unmarshal(t.Payload, &t.members) // the mapping names what is wrong with it
	var errs []error
	for _, check := range replyChecks {
		errs = append(errs, check(run{Token: t, checker: c}))
	}
	return errors.Join(errs...)
}

// accessToken keeps refresh tokens out, which are active too. Servers name the kind of
// a token in different members, and every one that is there must agree.
func (r run) accessToken() error {
	named := r.issuer.AllowMissingType
	for _, member := range []string{"token_type", "token_use", "typ"} {
		if r.Claim(member) == nil {
			continue
		}
		if named = true; !slices.Contains([]string{"bearer", "dpop", "access_token", "access", "at+jwt"}, r.word(member)) {
			return errors.New("the token is not an access token, by its " + member)
		}
	}
	if !named {
		return errors.New("the reply has no token_type, so it may be of a refresh token")
	}
	return nil
}

func (r run) keyBound() error {
	if r.word("token_type") == "dpop" && (r.Bound == nil || r.Bound.Key == "") {
		return errors.New("the token's type is DPoP, and the reply names no key (cnf)")
	}
	return nil
}

func (r run) word(member string) (text string) {
	_ = json.Unmarshal(r.Claim(member), &text) // anything but a string is no word
	return strings.ToLower(text)
}
