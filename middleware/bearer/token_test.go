package bearer_test

import (
	"crypto/elliptic"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
)

var b64 = base64.RawURLEncoding.EncodeToString

func TestAlgorithms(t *testing.T) {
	t.Parallel()
	keys := []testkit.TokenKey{
		testkit.ECKey("ES256", "ES256", elliptic.P256()), testkit.ECKey("ES384", "ES384", elliptic.P384()), testkit.ECKey("ES512", "ES512", elliptic.P521()), testkit.EdKey("EdDSA"),
	}
	for _, alg := range []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512"} {
		keys = append(keys, testkit.TokenKey{ID: alg, Alg: alg, Signer: testkit.RSAKey("a").Signer})
	}
	r := newRig(t)
	r.issuer.Publish(keys...)
	for _, key := range keys {
		token := key.Sign(r.claims(nil))
		p, err := r.Authenticate(request(t.Context(), "Bearer "+token))
		if err != nil || p.Level != claims.Level3 || p.Issuer != r.issuer.URL {
			t.Errorf("%s: %v, %v", key.Alg, p, err)
		}
		parts := strings.Split(token, ".")
		r.invalid(parts[0]+"."+b64(r.claims(edits{"acr": `"4"`}).Bytes())+"."+parts[2], "signature does not verify")
		r.invalid(parts[0]+"."+parts[1]+".", "signature does not verify")
		for _, other := range keys {
			if other.ID != key.ID {
				r.invalid(key.SignRaw(key.Header().With(edits{"kid": testkit.Quote(other.ID)}).Bytes(), r.claims(nil).Bytes()), "alg does not match")
			}
		}
	}
}

// Each token differs from its twin in the one defect, and goes through HTTP.
func TestRefusedTokens(t *testing.T) {
	t.Parallel()
	otherKey := testkit.RSAKey("b")
	otherKey.ID = "a"
	other := testkit.NewIssuer(t, otherKey)
	r := newRig(t, func(c *bearer.Config) {
		c.Issuers = append(c.Issuers, bearer.Issuer{URL: other.URL, Audiences: []string{"other-api"}, RequireATJWT: true})
	})
	auth := testkit.Must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{r}, Logger: r.log.Logger()}))
	server := httptest.NewServer(auth.Required(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
	defer server.Close()

	good, payload := r.token(nil), r.claims(nil).Bytes()
	header := func(e edits) string { return r.key.SignRaw(r.key.Header().With(e).Bytes(), payload) }
	at := func(name string, d time.Duration) string {
		return r.token(edits{name: testkit.Unix(testkit.Epoch.Add(d))})
	}
	fromOther := func(typ, aud string) string {
		return otherKey.SignRaw(otherKey.Header().With(edits{"typ": typ}).Bytes(), r.claims(edits{"iss": testkit.Quote(other.URL), "aud": aud}).Bytes())
	}
	hs256 := b64([]byte(`{"alg":"HS256","kid":"a"}`)) + "." + b64(payload)
	mac := hmac.New(sha256.New, testkit.Must(x509.MarshalPKIXPublicKey(r.key.Signer.Public())))
	mac.Write([]byte(hs256))
	padded := func(n int) string { return r.token(edits{"pad": testkit.Quote(strings.Repeat("x", n))}) }

	for name, c := range map[string]struct{ twin, token, cause string }{
		"alg none":             {good, b64([]byte(`{"alg":"none"}`)) + "." + b64(payload) + ".", "unsigned (alg none)"},
		"alg nOnE":             {good, header(edits{"alg": `"nOnE"`}), "unsigned (alg none)"},
		"HS256":                {good, hs256 + "." + b64(mac.Sum(nil)), "symmetric"},
		"ALG":                  {good, header(edits{"alg": "", "ALG": `"RS256"`}), "alg is missing"},
		"two algs":             {good, r.key.SignRaw([]byte(`{"alg":"none","alg":"RS256","kid":"a"}`), payload), "repeats a member"},
		"kid as a number":      {good, header(edits{"kid": "1"}), "header is not a JSON object with strings"},
		"unknown kid":          {header(edits{"kid": ""}), header(edits{"kid": `"z"`}), "no usable key"},
		"another issuer's key": {fromOther(`"at+jwt"`, `"other-api"`), otherKey.Sign(r.claims(nil)), "signature does not verify"},
		"another issuer's aud": {fromOther(`"at+jwt"`, `"other-api"`), fromOther(`"at+jwt"`, `"my-api"`), "aud names none"},
		"an ID token":          {fromOther(`"application/AT+JWT"`, `"other-api"`), fromOther(`"JWT"`, `"other-api"`), "typ is not at+jwt"},
		"unknown issuer":       {good, r.token(edits{"iss": testkit.Quote(r.issuer.URL + "/")}), "not a configured issuer"},
		"no iss":               {good, r.token(edits{"iss": ""}), "iss is missing"},
		"wrong aud":            {r.token(edits{"aud": `"old-name"`}), r.token(edits{"aud": `"my-api2"`}), "aud names none"},
		"wrong auds":           {r.token(edits{"aud": `["x","my-api"]`}), r.token(edits{"aud": `["x","MY-API"]`}), "aud names none"},
		"empty aud":            {good, r.token(edits{"aud": `[]`}), "aud names none"},
		"aud of numbers":       {good, r.token(edits{"aud": `["my-api",1]`}), "aud is neither"},
		"no aud":               {good, r.token(edits{"aud": ""}), "has no aud"},
		"expired":              {at("exp", -29*time.Second), at("exp", -30*time.Second), "has expired"},
		"no exp":               {good, r.token(edits{"exp": ""}), "has no exp"},
		"exp null":             {good, r.token(edits{"exp": "null"}), "has no exp"},
		"not yet valid":        {at("nbf", 30*time.Second), at("nbf", 31*time.Second), "not yet valid"},
		"issued in the future": {at("iat", time.Second), at("iat", time.Minute), "not yet valid"},
		"nbf as text":          {at("nbf", 0), r.token(edits{"nbf": `"0"`}), "nbf is not a number"},
		"act as an object":     {good, r.token(edits{"act": `{"sub":` + r.claims(nil)["act"] + `}`}), "act is not a string"},
		"cnf":                  {good, r.token(edits{"cnf": `{"jkt":"x"}`}), "bound to a key"},
		"crit":                 {header(edits{"x": "1"}), header(edits{"x": "1", "crit": `["x"]`}), "has crit"},
		"typ":                  {header(edits{"typ": ""}), header(edits{"typ": `"logout+jwt"`}), "typ is neither"},
		"five parts":           {good, good + ".a.b", "three parts"},
		"opaque":               {good, "2YotnFZFEjr1zCsicMWpAA", "three parts"},
		"padding":              {good, good + "==", "part 3 of the token is not base64url"},
		"second spelling":      {good, good[:len(good)-1] + string(good[len(good)-1]+1), "part 3 of the token is not base64url"},
		"too long":             {padded(11_000), padded(13_000), "longer than 16 KiB"},
	} {
		t.Run(name, func(t *testing.T) {
			b := testkit.NewBrowser(t)
			b.Get(server.URL, "Accept", "", "Authorization", "Bearer "+c.twin).Want(t, 200, "")
			r.log.Take()
			page := b.Get(server.URL, "Accept", "", "Authorization", "Bearer "+c.token).Want(t, 401, middleware.CodeInvalidToken)
			log := r.log.Take()
			testkit.WantText(t, log, c.cause)
			testkit.WantNoText(t, log+page.Body, "eyJ", c.token)
			testkit.WantNoText(t, page.Body, c.cause)
		})
	}
}

func TestAuthorizationHeader(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	token := r.token(nil)
	for want, headers := range map[string][][]string{
		"<nil>":                            {{"Bearer " + token}, {"bearer " + token}, {"BEARER   " + token}},
		middleware.ErrNoCredential.Error(): {nil, {""}, {"Basic eDp5"}, {"Digest " + token}, {token}, {"BearerKey " + token}, {"bearer-v2 x"}, {"Bearer2"}, {"Bearer_x y", "Bearer~ z"}, {"Bearer" + token}},
		"not Bearer, a space and a token":  {{"Bearer"}, {"Bearer "}, {"Bearer:" + token}, {"Bearer=" + token}, {"Bearer\t" + token}, {"Bearer\u00a0" + token}, {"Bearer\x7f"}},
		"more than one":                    {{"Bearer " + token, "Bearer " + token}, {"Basic eDp5", "Bearer " + token}},
		"not base64url":                    {{"Bearer Bearer " + token}, {"Bearer " + token + " x"}},
		"line break":                       {{"Bearer " + token + "\n"}},
	} {
		for _, header := range headers {
			_, err := r.Authenticate(request(t.Context(), header...))
			testkit.WantText(t, fmt.Sprint(err), want)
		}
	}
}

func TestConfigNamesEveryFault(t *testing.T) {
	t.Parallel()
	_, err := bearer.New(bearer.Config{})
	testkit.WantError(t, err, "Issuers is empty")
	api := []string{"api"}
	_, err = bearer.New(bearer.Config{CacheBytes: -1, Levels: claims.Levels{}, Issuers: []bearer.Issuer{
		{},
		{URL: "http://issuer.example", Audiences: []string{""}},
		{URL: "https://issuer.example?a", Audiences: api},
		{URL: "urn:a", JWKSURL: "https://user:secret@issuer.example", Audiences: api}, //nolint:gosec // must be refused
		{URL: "urn:a", JWKSURL: "http://127.0.0.1.example", Audiences: api},
	}})
	testkit.WantError(t, err, "[0].URL is missing", "[0].Audiences", "[1].URL must be https", "[1].Audiences", "[2].URL must have no query",
		"[3].JWKSURL must have no user", "[4].JWKSURL must be https", "[4].URL is listed twice", "CacheBytes", "Levels table is empty")
	testkit.WantNoText(t, err.Error(), "secret")
	newRig(t).fetches(0)
}

func TestIssuerNeedsItsURLBesideAJWKSURL(t *testing.T) {
	t.Parallel()
	_, err := bearer.New(bearer.Config{Issuers: []bearer.Issuer{{JWKSURL: "https://issuer.example/keys", Audiences: []string{"api"}}}})
	testkit.WantError(t, err, "[0].URL is missing")
}

func TestOwnLevelTable(t *testing.T) {
	t.Parallel()
	r := newRig(t, func(c *bearer.Config) { c.Levels = claims.Levels{"gold": claims.Level4} })
	if p, err := r.Authenticate(request(t.Context(), "Bearer "+r.token(edits{"acr": `"gold"`}))); err != nil || p.Level != claims.Level4 {
		t.Errorf("got %v, %v", p, err)
	}
	_, err := bearer.New(bearer.Config{Levels: claims.Levels{"": 1, "a b": 1, "c": 5}})
	testkit.WantError(t, err, `"" is empty or holds white space`, `"a b" is empty or holds white space`, `"c" is not Level1 to Level4`)
}

func TestAnUnknownIssuerIsNamedBeforeMissingClaims(t *testing.T) {
	t.Parallel()
	key := testkit.RSAKey("a")
	mapper := func([]byte) (claims.Principal, error) { return claims.Principal{}, nil }
	for _, issuer := range []bearer.Issuer{{}, {Map: mapper}} {
		issuer.URL = "https://one.invalid"
		issuer.Audiences = []string{testkit.Audience}
		issuer.Keys = testkit.KeySet([]testkit.TokenKey{key})
		a := testkit.Must(bearer.New(bearer.Config{Issuers: []bearer.Issuer{issuer}}))
		for _, iss := range []string{"", `"https://one.invalid/"`} {
			token := key.Sign(testkit.Claims(issuer.URL, time.Now()).With(edits{"iss": iss, "act": ""}))
			_, err := a.Authenticate(request(t.Context(), "Bearer "+token))
			testkit.WantError(t, err, "iss is missing or not a configured issuer")
		}
	}
}
