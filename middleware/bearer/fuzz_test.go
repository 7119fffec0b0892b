package bearer_test

import (
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
)

// Each fuzzing worker is a process of its own. With a random key or a port in
// iss, the seeds would be strangers' tokens there, and no input would get far.
const fixedIssuer = "https://i.invalid"

var fixedKey = testkit.TokenKey{ID: "a", Alg: "EdDSA", Signer: ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))}

func fixedClaims(e edits) testkit.JSON { return testkit.Claims(fixedIssuer, testkit.Epoch).With(e) }

// fixedVerdict returns a judge that asks two authenticators, which must agree:
// one with a genuine token in its cache, and one without a cache.
func fixedVerdict(f *testing.F) func(t *testing.T, header string) error {
	var both []*bearer.Authenticator
	for _, disable := range []bool{false, true} {
		a := testkit.Must(bearer.New(bearer.Config{
			Issuers:    []bearer.Issuer{{URL: fixedIssuer, Audiences: []string{testkit.Audience}, JWKSURL: fixedIssuer + "/jwks"}},
			HTTPClient: &http.Client{Transport: testkit.Transport(testkit.Body(testkit.KeySet([]testkit.TokenKey{fixedKey})))},
			Now:        new(testkit.Clock).Now, DisableCache: disable,
		}))
		f.Cleanup(func() { _ = a.Close() })
		testkit.Must(a.Authenticate(request(f.Context(), "Bearer "+fixedKey.Sign(fixedClaims(nil)))))
		both = append(both, a)
	}
	return func(t *testing.T, header string) error {
		_, cached := both[0].Authenticate(request(t.Context(), header))
		_, err := both[1].Authenticate(request(t.Context(), header))
		if (cached == nil) != (err == nil) || unavailable(cached) || unavailable(err) {
			t.Fatalf("%q: %v with the cache, and %v without", header, cached, err)
		}
		return err
	}
}

func FuzzAuthenticate(f *testing.F) {
	verdict, good := fixedVerdict(f), fixedKey.Sign(fixedClaims(nil))
	for _, seed := range []string{"Bearer " + good, "Bearer a.b.c", "bearer e30.e30.", "Bearer " + good[:len(good)-10], "BearerKey " + good, "Basic"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, header string) {
		scheme, token, _ := strings.Cut(header, " ")
		genuine := strings.EqualFold(scheme, "Bearer") && strings.TrimLeft(token, " ") == good
		if err := verdict(t, header); genuine != (err == nil) {
			t.Fatalf("%q: %v", header, err)
		}
	})
}

// FuzzForgedToken changes the parts before they are encoded, because a change
// to base64 seldom leaves JSON that reaches the signature.
func FuzzForgedToken(f *testing.F) {
	verdict, good := fixedVerdict(f), fixedKey.Sign(fixedClaims(nil))
	header, payload := fixedKey.Header(), fixedClaims(nil).Bytes()
	signature := testkit.Must(fixedKey.Signer.Sign(nil, []byte(good[:strings.LastIndex(good, ".")]), &ed25519.Options{}))
	f.Add(header.Bytes(), payload, signature)
	f.Add(header.Bytes(), fixedClaims(edits{"acr": `"4"`}).Bytes(), signature)
	f.Add(header.With(edits{"alg": `"Ed25519"`, "kid": "null"}).Bytes(), payload, signature)
	f.Add(header.With(edits{"alg": `"none"`}).Bytes(), payload, []byte{})
	f.Fuzz(func(t *testing.T, header, payload, signature []byte) {
		token := b64(header) + "." + b64(payload) + "." + b64(signature)
		if err := verdict(t, "Bearer "+token); (token == good) != (err == nil) {
			t.Fatalf("%q %q %x: %v", header, payload, signature, err)
		}
	})
}

// FuzzSignedToken signs its input, to reach the checks behind the signature.
func FuzzSignedToken(f *testing.F) {
	verdict := fixedVerdict(f)
	for _, e := range []edits{
		{"aud": `["x","my-api"]`, "nbf": "1", "cnf": "null"}, {"aud": `"x"`}, {"cnf": "{}"}, {"exp": "1"}, {"nbf": "1e11"}, {"iat": "1e11"}, {"iss": `"x"`},
	} {
		f.Add(fixedKey.Header().Bytes(), fixedClaims(e).Bytes())
	}
	for _, e := range []edits{{"crit": "null", "jku": `"x"`}, {"crit": `["x"]`}, {"typ": `"dpop+jwt"`}, {"kid": `"b"`}} {
		f.Add(fixedKey.Header().With(e).Bytes(), fixedClaims(nil).Bytes())
	}
	f.Fuzz(func(t *testing.T, header, payload []byte) {
		err := verdict(t, "Bearer "+fixedKey.SignRaw(header, payload))
		if errors.Is(err, middleware.ErrNoCredential) || err == nil && !deservesToPass(header, payload) {
			t.Fatalf("%q %q: %v", header, payload, err)
		}
	})
}

// deservesToPass restates the rules with another JSON parser.
func deservesToPass(header, payload []byte) bool {
	var h, c map[string]any
	// An error is a number too large for a float, in a member that no rule
	// reads, or it leaves a map empty.
	_, _ = json.Unmarshal(header, &h), json.Unmarshal(payload, &c)
	text := func(value any) string { s, _ := value.(string); return s }
	seconds := func(name string) float64 { n, _ := c[name].(float64); return n }
	audiences, _ := c["aud"].([]any)
	now := float64(testkit.Epoch.UnixMilli()) / 1e3
	return slices.Contains([]string{"EdDSA", "Ed25519"}, text(h["alg"])) && h["crit"] == nil && slices.Contains([]string{"", "a"}, text(h["kid"])) &&
		slices.Contains([]string{"", "jwt", "at+jwt"}, strings.TrimPrefix(strings.ToLower(text(h["typ"])), "application/")) &&
		text(c["iss"]) == fixedIssuer && c["cnf"] == nil &&
		slices.ContainsFunc(append(audiences, c["aud"]), func(name any) bool { return text(name) == testkit.Audience }) &&
		seconds("exp") > now-30 && max(seconds("nbf"), seconds("iat")) <= now+30
}
