package bearer_test

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"net/http"
	"strings"
	"testing"

	xunicode "golang.org/x/text/encoding/unicode"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/upvstest"
)

func block(label string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der}))
}

func publicPEM(key testkit.TokenKey) string {
	return block("PUBLIC KEY", testkit.Must(x509.MarshalPKIXPublicKey(key.Signer.Public())))
}

func TestFixedKeysAsPeopleSaveThem(t *testing.T) {
	t.Parallel()
	r, cert, ca := newRig(t), testkit.Key("a").Leaf, testkit.Key("b")
	public, _ := cert.PublicKey.(*rsa.PublicKey)
	spki, ed := publicPEM(r.key), testkit.EdKey("ed")
	issued := testkit.Must(x509.CreateCertificate(rand.Reader, &x509.Certificate{Subject: pkix.Name{CommonName: "issuer"}}, ca.Leaf, public, ca.PrivateKey))
	utf16 := xunicode.UTF16(xunicode.LittleEndian, xunicode.UseBOM).NewEncoder()
	for name, text := range map[string]string{
		"PEM": spki, "PKCS#1": block("RSA PUBLIC KEY", x509.MarshalPKCS1PublicKey(public)), "a certificate": "subject=CN\n" + block("CERTIFICATE", cert.Raw),
		"a chain": block("CERTIFICATE", ca.Leaf.Raw) + block("CERTIFICATE", issued), "DER": string(cert.Raw), "two keys": publicPEM(ed) + spki,
		"bare base64": base64.StdEncoding.EncodeToString(cert.RawSubjectPublicKeyInfo), "a file in base64": base64.StdEncoding.EncodeToString([]byte(spki)),
		"from Windows": "\uFEFF" + strings.ReplaceAll(spki, "\n", "\r\n"), "UTF-16": testkit.Must(utf16.String(spki)),
		"from a variable": `"` + strings.ReplaceAll(spki, "\n", `\n`) + `"`, "on one line": strings.ReplaceAll(spki, "\n", " "), "indented": strings.ReplaceAll(spki, "\n", "\n   "),
		"a key set": "\uFEFF" + string(testkit.KeySet([]testkit.TokenKey{ed, r.key})), "one JWK": string(r.key.JWK()),
	} {
		t.Run(name, func(t *testing.T) {
			fixed := r.twin(func(c *bearer.Config) { c.Issuers[0].URL, c.Issuers[0].Keys = "urn:issuer", []byte(text) })
			fixed.t = t
			valid := testkit.Claims("urn:issuer", r.clock.Now())
			fixed.passes(r.key.Sign(valid))
			fixed.passes(r.key.Sign(valid)) // from the cache
			fixed.invalid(testkit.RSAKey("b").Sign(valid), "none of the issuer's fixed keys")
			testkit.Must(0, fixed.Ready(t.Context()))
		})
	}
	r.fetches(0)
}

func TestBadIssuerOptionsAreNamed(t *testing.T) {
	t.Parallel()
	private, _, err := dev.EncodePEM(testkit.Key("a"))
	weak := testkit.TokenKey{Signer: testkit.Must(rsa.GenerateKey(rand.Reader, 1024))} //nolint:gosec // it must be refused
	good := []byte(publicPEM(testkit.RSAKey("a")))
	for cause, issuer := range map[string]bearer.Issuer{
		"Keys: it is empty": {Keys: []byte{}}, "not a file's name": {Keys: []byte("keys/issuer.pem")}, "holds a private key": {Keys: testkit.Must(private, err)},
		"cut short": {Keys: good[:200]}, "RSA of 1024 bits": {Keys: []byte(publicPEM(weak))}, "not a public key": {Keys: []byte(`{"kty":"oct","k":"AA"}`)},
		"PUBLIC KEY block is neither": {Keys: bytes.Replace(good, []byte("MII"), []byte("AAA"), 1)}, "cannot stand beside": {Keys: good, JWKSURL: "https://a.invalid"},
		"ScopeClaim: is empty": {ScopeClaim: []string{}}, "RolesClaim: is empty, or holds an empty name": {RolesClaim: []string{"a", ""}},
		`Levels: the Levels entry "x"`: {Levels: claims.Levels{"x": 7}}, "JWKSURL must be https": {JWKSURL: "http://keys.cluster.invalid"},
	} {
		issuer.URL, issuer.Audiences = "https://issuer.invalid", []string{"a"}
		_, err := bearer.New(bearer.Config{Issuers: []bearer.Issuer{issuer}})
		testkit.WantError(t, err, "Issuers[0].", cause)
		testkit.WantNoText(t, err.Error(), "MII")
	}
	_, err = bearer.New(bearer.Config{Bindings: []bearer.Binding{nil}})
	testkit.WantError(t, err, "Bindings[0] is nil")
}

func TestHTTPInsideAClusterIsPerIssuer(t *testing.T) {
	t.Parallel()
	const plain, secure = "http://keycloak.cluster.invalid", "https://secure.invalid"
	r := newRig(t)
	client := &http.Client{Transport: testkit.Transport(func(w http.ResponseWriter, asked *http.Request) {
		if asked.URL.Path == "/keys" {
			_, _ = w.Write(testkit.KeySet([]testkit.TokenKey{r.key}))
			return
		}
		_, _ = w.Write(edits{"issuer": testkit.Quote(asked.URL.Scheme + "://" + asked.URL.Host), "jwks_uri": testkit.Quote(plain + "/keys")}.Bytes())
	})}
	r = r.twin(func(c *bearer.Config) {
		c.HTTPClient, c.Issuers = client, []bearer.Issuer{{URL: plain, Audiences: []string{testkit.Audience}, AllowHTTP: true}, {URL: secure, Audiences: []string{testkit.Audience}}}
	})
	r.passes(r.token(edits{"iss": testkit.Quote(plain)}))
	r.unavailable(r.token(edits{"iss": testkit.Quote(secure)}), "must be https")
}

func withFixedKey(name, audience string) bearer.Issuer {
	return bearer.Issuer{URL: name, Audiences: []string{audience}, Keys: testkit.RSAKey("a").JWK()}
}

func authenticatorOf(clock *testkit.Clock, issuers ...bearer.Issuer) *bearer.Authenticator {
	return testkit.Must(bearer.New(bearer.Config{Issuers: issuers, Now: clock.Now}))
}

func TestEachIssuerHasItsOwnNamesAndLevels(t *testing.T) {
	t.Parallel()
	own, clock := withFixedKey("urn:own", testkit.Audience), &testkit.Clock{}
	own.ScopeClaim, own.RolesClaim, own.Levels = []string{"scp"}, []string{"realm_access", "roles"}, claims.Levels{"gold": claims.Level4, "4": claims.Level1}
	api := testkit.NewAPI(t).Serve(authenticatorOf(clock, own, withFixedKey("urn:usual", testkit.Audience)))
	token := func(issuer string, e edits) string {
		return testkit.RSAKey("a").Sign(testkit.Claims(issuer, clock.Now()).With(edits{"scp": `["admin"]`, "roles": `["usual"]`, "realm_access": `{"roles":["own"]}`}).With(e))
	}
	testkit.WantText(t, api.Get("/", token("urn:own", edits{"acr": `"gold"`})).Body, "level=4", "scopes=[admin] roles=[own]")
	testkit.WantText(t, api.Get("/", token("urn:usual", edits{"acr": `"gold"`})).Body, "level=unknown", "scopes=[read write] roles=[usual]")
	for _, shape := range []string{`["roles"]`, `"roles"`, `{"Roles":["own"]}`, `{"roles":{"own":1}}`, `null`, ``} {
		testkit.WantText(t, api.Get("/", token("urn:own", edits{"realm_access": shape, "scp": ""})).Body, "scopes=[] roles=[]")
	}
	api.Get("/level4", token("urn:usual", edits{"acr": `"4"`})).Want(t, 200, "")
	weak := api.Get("/level4", token("urn:own", edits{"acr": `"4"`})).Want(t, 401, middleware.CodeInsufficientAuthentication)
	testkit.WantText(t, weak.Header.Get("WWW-Authenticate"), `acr_values="gold"`)
	testkit.WantText(t, api.Get("/level4", token("urn:usual", nil)).Header.Get("WWW-Authenticate"), `acr_values="4 http`)
}

// byHeader is a user's authenticator, which admits one value of one header.
type byHeader struct{ name, value string }

func (h byHeader) Authenticate(r *http.Request) (claims.Principal, error) {
	if !strings.Contains(r.Header.Get(h.name), h.value) {
		return claims.Principal{}, middleware.ErrNoCredential
	}
	return upvstest.Authority().Principal(), nil
}

func TestSeveralTokenAuthenticators(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	api := testkit.NewAPI(t).Serve(s.SSO,
		authenticatorOf(s.Clock, withFixedKey("urn:one", testkit.Audience)), byHeader{"Cookie", "own=1"}, byHeader{"X-Key", "key"},
		authenticatorOf(s.Clock, withFixedKey("urn:two", testkit.Audience), withFixedKey("urn:one", "second")), byHeader{"Authorization", "Bearer own-"})
	b, _ := s.LogIn(upvstest.Self())
	get := func(token string) testkit.Page {
		return b.Do(api.Request("/", token), "Cookie", "own=1", "X-Key", "key")
	}
	token := func(issuer string, e edits) string {
		return testkit.RSAKey("a").Sign(testkit.Claims(issuer, s.Clock.Now()).With(e))
	}

	testkit.WantText(t, get(token("urn:one", nil)).Body, "issuer=urn:one")
	testkit.WantText(t, get(token("urn:two", nil)).Body, "issuer=urn:two")
	testkit.WantText(t, get(token("urn:one", edits{"aud": `"second"`})).Body, "issuer=urn:one")
	testkit.WantText(t, get("own-token").Body, fmt.Sprint(upvstest.Authority().Actor.ID))

	// Each of these requests has a live session, a cookie and a key of the user's.
	api.Refuses(get(token("urn:three", nil)), 401, middleware.CodeInvalidToken, "not a configured issuer: urn:one; ")
	api.Refuses(get(token("urn:one", edits{"aud": `"third"`})), 401, middleware.CodeInvalidToken, "names none")
	api.Refuses(get(token("urn:two", edits{"act": ""})), 401, middleware.CodeInvalidToken, "act is missing")
	api.Refuses(get(token("urn:one", edits{"exp": "1"})), 401, middleware.CodeInvalidToken, "has expired")
	api.Refuses(get("opaque"), 401, middleware.CodeInvalidToken, "three parts")
	testkit.WantText(t, b.Do(api.Request("/", "")).Body, "delegation=self")
}

func TestATokenIsJudgedByTheRulesOfItsOwnAudience(t *testing.T) {
	t.Parallel()
	clock, strict := &testkit.Clock{}, withFixedKey("urn:one", "other")
	strict.RequireATJWT, strict.Keys = true, testkit.RSAKey("b").JWK()
	api := testkit.NewAPI(t).Serve(authenticatorOf(clock, strict), authenticatorOf(clock, withFixedKey("urn:one", testkit.Audience)))
	claims := testkit.Claims("urn:one", clock.Now())
	api.Get("/", testkit.RSAKey("a").Sign(claims)).Want(t, 200, "")
	api.Refuses(api.Get("/", testkit.RSAKey("b").Sign(claims)), 401, middleware.CodeInvalidToken, "none of the issuer's fixed keys")
}
