package dpop_test

import (
	"context"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"net/http"
	"net/http/httptest"
	"path"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/internal/token/jose"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop"
)

type edits = testkit.JSON

const (
	public     = "https://api.example.sk"
	algorithms = `algs="` + jose.Algorithms + `"`
)

type rig struct {
	*testkit.API
	clock *testkit.Clock
	key   testkit.TokenKey
	token string
}

func newRig(t testing.TB, change ...func(*dpop.Config)) *rig {
	r := &rig{clock: &testkit.Clock{}, key: testkit.ECKey("", "ES256", elliptic.P256())}
	config := dpop.Config{PublicURL: public, Replays: &dpop.MemoryStore{Now: r.clock.Now}}
	for _, f := range change {
		f(&config)
	}
	r.API = testkit.NewAPI(t).Serve(testkit.Must(bearer.New(bearer.Config{
		Issuers:  []bearer.Issuer{{URL: "urn:issuer", Audiences: []string{testkit.Audience}, Keys: testkit.RSAKey("a").JWK()}},
		Bindings: []bearer.Binding{testkit.Must(dpop.New(config))}, Now: r.clock.Now,
	})))
	r.token = r.issue(boundTo(r.key))
	return r
}

func boundTo(key testkit.TokenKey) edits {
	return edits{"cnf": `{"jkt":` + testkit.Quote(testkit.Must(jose.Thumbprint(key.Signer.Public()))) + `}`}
}

func (r *rig) issue(e edits) string {
	return testkit.RSAKey("a").Sign(testkit.Claims("urn:issuer", r.clock.Now()).With(e))
}

func hash(token string) string {
	digest := sha256.Sum256([]byte(token))
	return testkit.Quote(base64.RawURLEncoding.EncodeToString(digest[:]))
}

func (r *rig) proofBy(key testkit.TokenKey, header, claims edits) string {
	return key.SignRaw(
		edits{"typ": `"dpop+jwt"`, "alg": testkit.Quote(key.Alg), "jwk": string(key.JWK())}.With(header).Bytes(),
		edits{"jti": testkit.Quote(rand.Text()), "htm": `"GET"`, "htu": `"` + public + `/a"`, "iat": testkit.Unix(r.clock.Now()), "ath": hash(r.token)}.With(claims).Bytes())
}

func (r *rig) proof(claims edits) string { return r.proofBy(r.key, nil, claims) }

func (r *rig) request(path string, proofs ...string) *http.Request {
	request := r.Request("/", "")
	request.URL.Opaque, request.URL.RawQuery, _ = strings.Cut(path, "?")
	request.Header["Authorization"], request.Header["Dpop"] = []string{"DPoP " + r.token}, proofs
	return request
}

func (r *rig) send(proofs ...string) testkit.Page { return r.Send(r.request("/a", proofs...)) }

// The numbers are those of RFC 9449, section 4.3. The token is in the cache throughout.
func TestEveryCheckOfAProof(t *testing.T) {
	t.Parallel()
	r, other := newRig(t), testkit.ECKey("", "ES256", elliptic.P256())
	at := func(d time.Duration) edits { return edits{"iat": testkit.Unix(r.clock.Now().Add(d))} }
	header := func(e edits) string { return r.proofBy(r.key, e, nil) }
	valid := r.proof(nil)
	for name, c := range map[string]struct {
		proofs []string
		cause  string
	}{
		"1 none": {nil, "has 0 DPoP headers"}, "1 two": {[]string{r.proof(nil), r.proof(nil)}, "has 2 DPoP headers"},
		"2 joined": {[]string{r.proof(nil) + ", " + r.proof(nil)}, "the proof is not a signed JWT"}, "2 padded": {[]string{r.proof(nil) + "="}, "not base64url"},
		"2 crit":     {[]string{header(edits{"crit": `["b64"]`})}, "has crit"},
		"2 repeated": {[]string{r.key.SignRaw([]byte(`{"typ":"dpop+jwt","alg":"ES256","jwk":{}}`), []byte(`{"htm":"GET","htm":"PUT"}`))}, "repeat a name"},
		"3 jti":      {[]string{r.proof(edits{"jti": ""})}, "no jti"}, "3 htm": {[]string{r.proof(edits{"htm": ""})}, "no htm"},
		"3 htu": {[]string{r.proof(edits{"htu": ""})}, "no htu"}, "3 iat": {[]string{r.proof(edits{"iat": ""})}, "no iat"},
		"3 type": {[]string{r.proof(edits{"iat": `"1"`})}, "wrong type"}, "3 jwk": {[]string{header(edits{"jwk": ""})}, "no jwk"},
		"4 typ": {[]string{header(edits{"typ": `"JWT"`})}, "typ is not dpop+jwt"}, "4 none": {[]string{header(edits{"typ": ""})}, "typ is not dpop+jwt"},
		"5 none": {[]string{header(edits{"alg": `"none"`})}, "alg is not an asymmetric one"}, "5 HMAC": {[]string{header(edits{"alg": `"HS256"`})}, "alg is not an asymmetric one"},
		"5 curve":   {[]string{header(edits{"alg": `"ES384"`})}, "fits its jwk"},
		"6 signer":  {[]string{r.proofBy(other, edits{"jwk": string(r.key.JWK())}, nil)}, "signature does not verify"},
		"7 private": {[]string{header(edits{"jwk": strings.Replace(string(r.key.JWK()), "{", `{"d":"AQ",`, 1)})}, "jwk is not a public key"},
		"8 method":  {[]string{r.proof(edits{"htm": `"POST"`})}, "htm is not"}, "8 case": {[]string{r.proof(edits{"htm": `"get"`})}, "htm is not"},
		"9 Host": {[]string{r.proof(edits{"htu": testkit.Quote(r.URL + "/a")})}, "htu is not"},
		"11 old": {[]string{r.proof(at(-61 * time.Second))}, "more than 1m0s"}, "11 ahead": {[]string{r.proof(at(61 * time.Second))}, "more than 1m0s"},
		"12 none": {[]string{r.proof(edits{"ath": ""})}, "ath is missing"}, "12 other": {[]string{r.proof(edits{"ath": hash("x")})}, "hash of another token"},
		"exp": {[]string{r.proof(edits{"exp": testkit.Unix(r.clock.Now())})}, "its own exp"}, "exp 0": {[]string{r.proof(edits{"exp": "0"})}, "its own exp"},
		"nbf":    {[]string{r.proof(edits{"nbf": testkit.Unix(r.clock.Now().Add(61 * time.Second))})}, "its own nbf"},
		"replay": {[]string{valid}, "is replayed"},
	} {
		t.Run(name, func(t *testing.T) {
			if r.send(r.proof(nil)).Want(t, 200, ""); name == "replay" {
				r.send(valid).Want(t, 200, "")
			}
			page := r.send(c.proofs...).Want(t, 401, middleware.CodeInvalidProof)
			testkit.WantText(t, r.Log.Take(), c.cause)
			if got := page.Header.Values("WWW-Authenticate"); len(got) != 1 || got[0] != `Bearer, DPoP error="invalid_dpop_proof", `+algorithms {
				t.Errorf("the challenges are %q", got)
			}
		})
	}
	r.Refuses(r.send(r.proofBy(other, nil, nil)), 401, middleware.CodeInvalidToken, "bound to another key")
	for _, harmless := range []string{
		r.proof(at(-time.Minute)), r.proof(at(time.Minute)), r.proof(edits{"iat": testkit.Unix(r.clock.Now()) + ".5", "nonce": `"unasked"`, "more": "[]"}),
		r.proof(edits{"exp": testkit.Unix(r.clock.Now().Add(time.Second)), "nbf": testkit.Unix(r.clock.Now().Add(time.Minute))}), r.proof(edits{"exp": "null", "nbf": "null"}),
		header(edits{"typ": `"application/DPoP+JWT"`, "kid": `"a"`, "jwk": strings.Replace(string(r.key.JWK()), "{", `{"kid":"b","key_ops":["verify"],"ext":true,`, 1)}),
	} {
		r.send(harmless).Want(t, 200, "")
	}
}

func TestThumbprintOfTheRFC(t *testing.T) {
	t.Parallel()
	key := testkit.Must(jose.ParseProofKey([]byte(`{"kty":"EC","x":"l8tFrhx-34tV3hRICRDY9zCkDlpBhF42UQUfWVAWBFs","y":"9VE4jf_Ok_o64zbTTlcuNJajHmt6v9TDVrU0CdvGRDA","crv":"P-256"}`)))
	if key.Thumbprint != "0ZcOCORZNYy-DWpqq30jZyJGHTN0d2HglBV3uiguA4I" {
		t.Error(key.Thumbprint)
	}
}

func TestOtherKindsOfKey(t *testing.T) {
	t.Parallel()
	r, ed, pss := newRig(t), testkit.EdKey(""), testkit.RSAKey("b")
	ed.Alg, pss.Alg = "Ed25519", "PS256"
	for _, r.key = range []testkit.TokenKey{testkit.EdKey(""), ed, testkit.RSAKey("b"), pss, testkit.ECKey("", "ES512", elliptic.P521())} {
		r.token = r.issue(boundTo(r.key))
		r.send(r.proof(nil)).Want(t, 200, "")
	}
}

func TestURIsAreNormalisedOnBothSides(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		public, path string
		same, other  []string
	}{
		{public, "/a?q=1", []string{"HTTPS://API.example.sk:443/a?other#x", public + "/%61", public + "/x/../a"},
			[]string{"http://api.example.sk/a", public + ":8443/a", public + "/A", public + "/a/", "https://u@api.example.sk/a", public + ".evil.invalid/a", "/a", "https://api.example.s\u212A/a"}},
		{public + ":443/", "/", []string{public, public + "?a"}, []string{public + "//"}},
		{public, "/%7e%c5%be%20|", []string{public + "/~ž |", public + "/%7E%C5%BE%20%7c"}, []string{public + "/~ž+|"}},
		{public, "/a%2fb%3B", []string{public + "/a%2Fb%3b"}, []string{public + "/a/b%3B", public + "/a%2Fb;", public + "/a%252Fb%3B"}},
		{public + "/app", "/app/a", []string{public + "/app/a"}, []string{public + "/a", public + "/app/app/a"}},
		{public + "/app/", "/apple", []string{public + "/app/apple"}, []string{public + "/apple"}},
	} {
		r := newRig(t, func(config *dpop.Config) { config.PublicURL = c.public })
		send := func(htu string) testkit.Page {
			return r.Send(r.request(c.path, r.proof(edits{"htu": testkit.Quote(htu)})))
		}
		for _, htu := range c.same {
			if send(htu).Status != 200 {
				t.Errorf("%s is not taken for %s", htu, c.path)
			}
		}
		for _, htu := range c.other {
			if send(htu).Status == 200 || !strings.Contains(r.Log.Take(), "htu is not") {
				t.Errorf("%s is taken for %s", htu, c.path)
			}
		}
	}
}

func TestSchemesAndBindingsMustAgree(t *testing.T) {
	t.Parallel()
	allowed, required := newRig(t), newRig(t, func(c *dpop.Config) { c.Required = true })
	challenge := func(page testkit.Page, want string) {
		t.Helper()
		if got := page.Header.Get("WWW-Authenticate"); got != want+algorithms {
			t.Errorf("the challenges are %s", got)
		}
	}
	challenge(allowed.Get("/a", ""), "Bearer, DPoP ")
	challenge(required.Get("/a", ""), "DPoP ")
	allowed.Get("/a", allowed.issue(nil)).Want(t, 200, "")
	challenge(required.Refuses(required.Get("/a", required.issue(nil)), 401, middleware.CodeInvalidToken, "DPoP is required"), `DPoP error="invalid_token", `)
	required.send(required.proof(nil)).Want(t, 200, "")

	r := allowed
	r.send(r.proof(nil)).Want(t, 200, "")
	downgraded := r.request("/a", r.proof(nil))
	downgraded.Header.Set("Authorization", "Bearer "+r.token)
	challenge(r.Refuses(r.Send(downgraded), 401, middleware.CodeInvalidToken, "came under the scheme Bearer"), `Bearer error="invalid_token", DPoP `)
	challenge(r.Send(r.request("/admin", r.proof(edits{"htu": `"` + public + `/admin"`}))), `Bearer, DPoP error="insufficient_scope", scope="admin", `)

	key := strings.Trim(boundTo(r.key)["cnf"], "{}")
	for cnf, cause := range map[string]string{
		"": "is not bound to a key", `{` + key + `,"x5t#S256":"a"}`: "proof is not checked", `{` + key + `,"jwk":{}}`: "proof is not checked", `{"jkt":""}`: "proof is not checked",
	} {
		r.token = r.issue(edits{"cnf": cnf})
		r.Refuses(r.send(r.proof(nil)), 401, middleware.CodeInvalidToken, cause)
	}
}

func TestANoteBesideABindingIsIgnored(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	key := strings.Trim(boundTo(r.key)["cnf"], "{}")
	for _, note := range []string{`"kc-jkt-type":"DPoP"`, `"note":{"a":[1]}`, `"note":""`, `"jwk":null`} {
		r.token = r.issue(edits{"cnf": "{" + key + "," + note + "}"})
		r.send(r.proof(nil)).Want(t, 200, "")
		r.Refuses(r.Get("/a", r.token), 401, middleware.CodeInvalidToken, "under the scheme Bearer")
		r.Refuses(r.Get("/a", r.issue(edits{"cnf": "{" + note + "}"})), 401, middleware.CodeInvalidToken, "proof is not checked")
	}
	for _, other := range []string{`"jwe":"a"`, `"jku":"a"`, `"kid":"a"`, `"osc":{}`, `"tbh":"a"`, `"x5t":"a"`, `"x5t#S512":"a"`, `"x5t#S256":1`, `"x5t#S256":""`} {
		r.token = r.issue(edits{"cnf": "{" + key + "," + other + "}"})
		r.Refuses(r.send(r.proof(nil)), 401, middleware.CodeInvalidToken, "proof is not checked")
	}
}

func TestNonces(t *testing.T) {
	t.Parallel()
	withKey := func(key string) *rig {
		return newRig(t, func(c *dpop.Config) { c.NonceKey = []byte(strings.Repeat(key, 32)) })
	}
	r, twin, stranger := withKey("a"), withKey("a"), withKey("b")
	asked := r.Refuses(r.send(r.proof(nil)), 401, middleware.CodeUseProofNonce, "nonce is missing")
	testkit.WantText(t, asked.Header.Get("WWW-Authenticate"), `DPoP error="use_dpop_nonce"`)
	nonce := edits{"nonce": testkit.Quote(asked.Header.Get("DPoP-Nonce"))}
	twin.send(twin.proof(nonce)).Want(t, 200, "")
	stranger.send(stranger.proof(nonce)).Want(t, 401, middleware.CodeUseProofNonce)

	r.clock.Advance(4*time.Minute - time.Second)
	r.send(r.proof(nonce)).Want(t, 200, "")
	r.clock.Advance(time.Second)
	if next := r.send(r.proof(nonce)).Want(t, 401, middleware.CodeUseProofNonce).Header.Get("DPoP-Nonce"); testkit.Quote(next) == nonce["nonce"] {
		t.Error("the nonce does not change")
	}
	if r.send(r.proof(edits{"htm": `"PUT"`})).Header.Get("DPoP-Nonce") != "" {
		t.Error("a bad proof gets a nonce")
	}
}

func TestReplayIsCheckedLastAndForAsLongAsTheProofCouldPass(t *testing.T) {
	t.Parallel()
	r := newRig(t, func(c *dpop.Config) {
		store, _ := c.Replays.(*dpop.MemoryStore)
		store.MaxProofs = 2
	})
	early := r.proof(edits{"iat": testkit.Unix(r.clock.Now().Add(time.Minute))})
	for range 3 { // a refused proof takes no room, and is not used up
		r.Send(r.request("/b", early)).Want(t, 401, middleware.CodeInvalidProof)
		r.send(r.proofBy(testkit.ECKey("", "ES256", elliptic.P256()), edits{"jwk": string(r.key.JWK())}, nil)).Want(t, 401, middleware.CodeInvalidProof)
	}
	var passed atomic.Int64
	var wg sync.WaitGroup
	for range 16 {
		wg.Go(func() {
			if r.send(early).Status == 200 {
				passed.Add(1)
			}
		})
	}
	if wg.Wait(); passed.Load() != 1 {
		t.Errorf("a proof passes %d times", passed.Load())
	}
	r.send(r.proof(nil)).Want(t, 200, "")
	r.Refuses(r.send(r.proof(nil)), 503, middleware.CodeUnavailable, "over its quota")

	r.clock.Advance(2 * time.Minute)
	r.Log.Take()
	r.Refuses(r.send(early), 401, middleware.CodeInvalidProof, "is replayed")
	r.clock.Advance(30 * time.Second)
	r.send(r.proof(nil)).Want(t, 200, "")
}

func TestOneClientsIDsDoNotBlockAnothers(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for _, r.key = range []testkit.TokenKey{r.key, testkit.EdKey("")} {
		r.token = r.issue(boundTo(r.key))
		r.send(r.proof(edits{"jti": `"1"`})).Want(t, 200, "")
	}
}

type downStore struct{}

func (downStore) UseOnce(context.Context, [32]byte, time.Duration) (bool, error) {
	return true, errors.New("switched off")
}
func (downStore) Ready(context.Context) error { return errors.New("switched off") }

func TestStoreThatIsDownGives503(t *testing.T) {
	t.Parallel()
	r := newRig(t, func(c *dpop.Config) { c.Replays = downStore{} })
	r.Refuses(r.send(r.proof(nil)), 503, middleware.CodeUnavailable, "switched off")
	testkit.WantError(t, r.Auth.Ready(t.Context()), "replay store")
}

func TestStreamOutlivesItsProof(t *testing.T) {
	t.Parallel()
	r, lasted := newRig(t), false
	r.send(r.proof(nil)).Want(t, 200, "")
	request := r.request("/a", r.proof(nil))
	request.RequestURI = "/a"
	synctest.Test(t, func(t *testing.T) {
		r.Auth.Required(middleware.CancelAtEnd(http.HandlerFunc(func(_ http.ResponseWriter, open *http.Request) {
			r.clock.Advance(10 * time.Minute)
			<-time.After(time.Minute)
			lasted = open.Context().Err() == nil
			r.clock.Advance(time.Hour)
			<-open.Context().Done()
		}))).ServeHTTP(nil, request.WithContext(t.Context()))
	})
	if !lasted {
		t.Error("the stream ends with its proof, and not with its token")
	}
}

func TestConfigIsChecked(t *testing.T) {
	t.Parallel()
	_, err := dpop.New(dpop.Config{MaxAge: time.Hour, NonceKey: []byte{}})
	testkit.WantError(t, err, "PublicURL is missing", "MaxAge is not between", "NonceKey has fewer")
	binding := testkit.Must(dpop.New(dpop.Config{PublicURL: public}))
	_, err = bearer.New(bearer.Config{Bindings: []bearer.Binding{binding, binding}})
	testkit.WantError(t, err, "Bindings[1] is the second")
}

// The claims are signed after they are changed, so the fuzzer gets past the signature.
func FuzzProofNamesOnlyItsOwnRequest(f *testing.F) {
	for _, seed := range []string{public + "/a", "HTTPS://api.example.sk:443/%61?b", public + "/b/../a", public + "/a%2F", public + "/%0X/../a", "https://api.example.cz/a", public + "/b"} {
		f.Add(seed)
	}
	r, ourURL := newRig(f), regexp.MustCompile(`^(?i:https://api\.example\.sk)(?::443|:)?(/[^?#]*)`)
	f.Fuzz(func(t *testing.T, htu string) {
		request := r.request("/a", r.proof(edits{"htu": testkit.Quote(htu)}))
		request.RequestURI = "/a"
		w := httptest.NewRecorder()
		if r.Config.Handler.ServeHTTP(w, request); w.Code != http.StatusOK {
			return
		}
		parts := ourURL.FindStringSubmatch(htu)
		if parts == nil || path.Clean(strings.NewReplacer("%61", "a", "%2e", ".", "%2E", ".").Replace(parts[1])) != "/a" {
			t.Errorf("%q passes for /a", htu)
		}
	})
}
