package bearer_test

import (
	"crypto/rand"
	"crypto/rsa"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/internal/token/jose"
	"github.com/upvsauth/upvsauth/middleware/bearer"
)

func TestDiscovery(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	var path, document atomic.Pointer[string]
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if req.URL.Path != *path.Load() {
			http.NotFound(w, req)
			return
		}
		_, _ = io.WriteString(w, *document.Load())
	}))
	defer server.Close()
	const oidc = "/t/.well-known/openid-configuration"
	for _, c := range []struct {
		suffix, path string
		edits        edits
		cause        string
	}{
		{"/t", oidc, nil, ""},
		{"/t/", oidc, nil, ""},
		{"/t", "/.well-known/oauth-authorization-server/t", nil, ""},
		{"", "/.well-known/oauth-authorization-server", nil, ""},
		{"/t", "/elsewhere", nil, "status 404"},
		{"/t", oidc, edits{"issuer": testkit.Quote(server.URL)}, "names another issuer"},
		{"/t", oidc, edits{"jwks_uri": `"http://keys.invalid"`}, "must be https"},
		{"/t", oidc, edits{"jwks_uri": ""}, "jwks_uri in " + server.URL + oidc + " is missing"},
		{"/t", oidc, edits{"pad": testkit.Quote(strings.Repeat("x", 127<<10))}, ""},
		{"/t", oidc, edits{"pad": testkit.Quote(strings.Repeat("x", 128<<10))}, "larger than 128 KiB"},
	} {
		issuer := server.URL + c.suffix
		path.Store(&c.path)
		document.Store(new(string(edits{"issuer": testkit.Quote(issuer), "jwks_uri": testkit.Quote(r.issuer.URL + "/jwks")}.With(c.edits).Bytes())))
		twin := r.twin(func(config *bearer.Config) { config.Issuers[0].URL = issuer })
		if token := r.token(edits{"iss": testkit.Quote(issuer)}); c.cause == "" {
			twin.passes(token)
		} else {
			twin.unavailable(token, c.cause)
		}
	}
	r.twin(func(c *bearer.Config) { c.Issuers[0].URL, c.Issuers[0].JWKSURL = "urn:name", r.issuer.URL+"/jwks" }).
		passes(r.token(edits{"iss": `"urn:name"`}))
}

func TestRemoteIssuerCannotPointAtLoopback(t *testing.T) {
	t.Parallel()
	for location, cause := range map[string]string{"https://keys.invalid/k": "<nil>", "http://127.0.0.1:1/k": "points at this machine"} {
		r := newRig(t, func(c *bearer.Config) {
			c.Issuers[0].URL = "https://issuer.invalid"
			c.HTTPClient = &http.Client{Transport: testkit.Transport(testkit.Body(edits{
				"issuer": `"https://issuer.invalid"`, "jwks_uri": testkit.Quote(location), "keys": "[" + string(testkit.RSAKey("a").JWK()) + "]",
			}.Bytes()))}
		})
		testkit.WantText(t, fmt.Sprint(r.Ready(t.Context())), cause)
	}
}

func TestKeySetRedirectsStayOnTheirOrigin(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	elsewhere := testkit.NewIssuer(t, r.key)
	r.issuer.Serve(func(w http.ResponseWriter, req *http.Request) {
		if req.URL.RawQuery == "" {
			http.Redirect(w, req, "/jwks?moved", http.StatusFound)
			return
		}
		_, _ = w.Write(testkit.KeySet([]testkit.TokenKey{r.key}))
	})
	r.passes(r.token(nil))
	r.issuer.Serve(http.RedirectHandler(elsewhere.URL+"/jwks", http.StatusFound).ServeHTTP)
	r.twin().unavailable(r.token(nil), "redirects to another origin")
}

func TestUnusableKeysAreSkipped(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	short := testkit.TokenKey{ID: "short", Alg: "RS256", Signer: testkit.Must(rsa.GenerateKey(rand.Reader, 1024))} //nolint:gosec // must be refused
	marked := func(key testkit.TokenKey, member string) string { return "{" + member + "," + string(key.JWK()[1:]) }
	encrypting, wrapping, verifying, noAlg := quickKey("enc"), quickKey("wrap"), quickKey("verify"), testkit.RSAKey("b")
	noAlg.Alg = ""
	leaked := testkit.EdKey("leaked")
	r.issuer.Serve(testkit.Body(testkit.KeySet([]testkit.TokenKey{short, noAlg, r.key},
		`{"kty":"AKP","kid":"new"}`, `{"kty":"oct","k":"c2VjcmV0"}`, `7`, `{"kty":"OKP","crv":"Ed25519","x":"AA"}`,
		`{"kty":"EC","crv":"P-256","x":"AA","y":"AA"}`, string(testkit.Must(jose.PublicJWK(leaked.Signer, "leaked", ""))),
		marked(encrypting, `"use":"enc"`), marked(wrapping, `"key_ops":["wrapKey"]`), marked(verifying, `"use":"sig","key_ops":["verify"]`),
	)))
	r.passes(r.token(nil))
	r.passes(verifying.Sign(r.claims(nil)))
	for _, noAlg.Alg = range []string{"RS256", "PS512"} {
		r.passes(noAlg.Sign(r.claims(nil)))
	}
	for _, key := range []testkit.TokenKey{short, encrypting, wrapping, leaked} {
		r.invalid(key.Sign(r.claims(nil)), "no usable key")
	}
	testkit.WantText(t, r.log.Take(), "key 1 is malformed or of an unknown type", "key 6 is not a public key", "RSA of 1024 bits")
}

func TestRotation(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ old, next, cause string }{
		"a new kid": {"1", "2", "no usable key"}, "the same kid": {"1", "1", "does not verify"}, "no kid": {"", "", "does not verify"},
	} {
		t.Run(name, func(t *testing.T) {
			r, old, next := newRig(t), quickKey(c.old), quickKey(c.next)
			r.issuer.Publish(old)
			cached := old.Sign(r.claims(nil))
			r.passes(cached)
			r.issuer.Publish(next)
			r.passes(next.Sign(r.claims(nil)))
			r.invalid(cached, c.cause)
			r.fetches(2)
		})
	}
}

func TestWithdrawnKeyStopsAtTheNextRefresh(t *testing.T) {
	t.Parallel()
	r, kept := newRig(t), quickKey("kept")
	r.issuer.Publish(r.key, kept)
	withdrawn, other := r.token(nil), kept.Sign(r.claims(nil))
	r.passes(withdrawn)
	r.passes(other)
	r.issuer.Publish(kept)
	r.clock.Advance(9 * time.Minute)
	r.passes(withdrawn)
	r.fetches(1)

	r.clock.Advance(time.Minute)
	r.passes(other) // starts the refresh
	for deadline := time.Now().Add(10 * time.Second); r.check(withdrawn) == nil; {
		if time.Now().After(deadline) {
			t.Fatal("the cached token outlived its key")
		}
	}
	r.invalid(withdrawn, "no usable key")
	r.passes(other)
}

func TestIdleServiceRefreshesToo(t *testing.T) {
	t.Parallel()
	old, next := quickKey("old"), quickKey("next")
	synctest.Test(t, func(t *testing.T) {
		var published atomic.Pointer[testkit.TokenKey]
		published.Store(&old)
		r := &rig{t: t, Authenticator: testkit.Must(bearer.New(bearer.Config{
			Issuers: []bearer.Issuer{{URL: "i", JWKSURL: "https://issuer.invalid", Audiences: []string{testkit.Audience}}},
			HTTPClient: &http.Client{Transport: testkit.Transport(func(w http.ResponseWriter, _ *http.Request) {
				_, _ = w.Write(testkit.KeySet([]testkit.TokenKey{*published.Load()}))
			})},
		}))}
		defer func() { _ = r.Close() }()
		token := old.Sign(testkit.Claims("i", time.Now()))
		r.passes(token)
		published.Store(&next)
		<-time.After(15 * time.Minute) // of the bubble's clock
		r.invalid(token, "no usable key")
	})
}

func TestKeySetLimits(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	sized := func(keys, padding int) *rig {
		filler := append(slices.Repeat([]string{`{}`}, keys-2), `{"x":"`+strings.Repeat("x", padding)+`"}`)
		r.issuer.Serve(testkit.Body(testkit.KeySet([]testkit.TokenKey{r.key}, filler...)))
		return r.twin()
	}
	sized(100, 250<<10).passes(r.token(nil))
	sized(101, 0).unavailable(r.token(nil), "more than 100 keys")
	sized(2, 256<<10).unavailable(r.token(nil), "larger than 256 KiB")
}

// FuzzKeySet serves its input as both the discovery document and the key set.
func FuzzKeySet(f *testing.F) {
	keys := []testkit.TokenKey{testkit.RSAKey("a"), quickKey("b"), testkit.EdKey("c")}
	var tokens []string
	for _, key := range keys {
		key.ID = ""
		f.Add(append([]byte(`{"issuer":"https://i.invalid","jwks_uri":"https://i.invalid/k",`), testkit.KeySet([]testkit.TokenKey{key})[1:]...))
		stranger := map[string]testkit.TokenKey{"RS256": testkit.RSAKey("b"), "ES256": quickKey(""), "EdDSA": testkit.EdKey("")}[key.Alg]
		tokens = append(tokens, stranger.SignRaw(key.Header().Bytes(), testkit.Claims("https://i.invalid", time.Now()).Bytes()))
	}
	f.Fuzz(func(t *testing.T, document []byte) {
		r := &rig{t: t, Authenticator: testkit.Must(bearer.New(bearer.Config{
			Issuers:    []bearer.Issuer{{URL: "https://i.invalid", Audiences: []string{testkit.Audience}}},
			HTTPClient: &http.Client{Transport: testkit.Transport(testkit.Body(document))}, Logger: new(testkit.Log).Logger(), DisableCache: true,
		}))}
		defer func() { _ = r.Close() }()
		for _, token := range tokens {
			if r.check(token) == nil {
				t.Fatalf("a stranger's token passes under %q", document)
			}
		}
	})
}
