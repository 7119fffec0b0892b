package bearer_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
)

func TestNullInATokenIsAbsent(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for _, name := range []string{"nbf", "iat", "cnf", "auth_time", "jti", "scope", "roles", "slovensko.sk:delegation/delegation_type"} {
		r.passes(r.token(edits{name: "null"}))
	}
	for _, name := range []string{"kid", "typ", "crit", "jwk", "cty"} {
		r.passes(r.key.SignRaw(r.key.Header().With(edits{name: "null"}).Bytes(), r.claims(nil).Bytes()))
	}
	for name, cause := range map[string]string{"aud": "has no aud", "exp": "has no exp", "iss": "iss is missing", "sub": "sub is not a string"} {
		r.invalid(r.token(edits{name: "null"}), cause)
	}
	for _, value := range []string{`"null"`, "false", "{}", "[]", `""`} {
		r.invalid(r.token(edits{"cnf": value}), "bound to a key")
		r.invalid(r.token(edits{"nbf": value}), "nbf is not a number")
		r.invalid(r.token(edits{"iat": value}), "iat is not a number")
		r.invalid(r.key.SignRaw(r.key.Header().With(edits{"crit": value}).Bytes(), r.claims(nil).Bytes()), "has crit")
	}
}

func TestKeysInAHeaderAreIgnored(t *testing.T) {
	t.Parallel()
	r, forger := newRig(t), testkit.RSAKey("b")
	forger.ID = r.key.ID
	elsewhere := testkit.NewIssuer(t, forger)
	url := testkit.Quote(elsewhere.URL + "/jwks")
	for _, e := range []edits{{"jku": url}, {"x5u": url}, {"jwk": string(forger.JWK())}, {"x5c": `["x"]`}, {"jku": "7", "x5c": "{}", "x5t": "[]"}} {
		header := r.key.Header().With(e)
		r.passes(r.key.SignRaw(header.Bytes(), r.claims(nil).Bytes()))
		r.invalid(forger.SignRaw(header.Bytes(), r.claims(nil).Bytes()), "signature does not verify")
		r.invalid(forger.SignRaw(header.With(edits{"kid": ""}).Bytes(), r.claims(nil).Bytes()), "signature does not verify")
	}
	if n := elsewhere.Fetches.Load(); n != 0 {
		t.Errorf("a URL in a header was fetched %d times", n)
	}
}

func TestIssuersKeyWithoutAKid(t *testing.T) {
	t.Parallel()
	r, old, next := newRig(t), quickKey(""), quickKey("")
	r.issuer.Publish(old)
	old.ID = "1"
	cached := old.Sign(r.claims(nil))
	r.passes(cached)

	r.issuer.Publish(next)
	next.ID = "2"
	r.passes(next.Sign(r.claims(nil)))
	r.clock.Advance(time.Minute)
	r.invalid(cached, "no usable key")
}

func TestOtherSchemeBesideOurs(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for c := range rune(0x80) {
		_, err := r.Authenticate(request(t.Context(), "Bearer"+string(c)+"x y"))
		letter := c|0x20 >= 'a' && c|0x20 <= 'z' || c >= '0' && c <= '9'
		if other := letter || strings.ContainsRune("!#$%&'*+-.^_`|~", c); err == nil || errors.Is(err, middleware.ErrNoCredential) != other {
			t.Errorf("%q: %v", c, err)
		}
	}
}
