package testkit

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/token/jose"
	"github.com/upvsauth/upvsauth/upvstest"
)

// Audience is that of an [Issuer]'s tokens.
const Audience = "my-api"

// JSON is an object with its values already encoded.
type JSON map[string]string

// With returns a copy with edits; an empty value removes the member.
func (j JSON) With(edits JSON) JSON {
	merged := maps.Clone(j)
	maps.Copy(merged, edits)
	maps.DeleteFunc(merged, func(_, value string) bool { return value == "" })
	return merged
}

// Bytes encodes the object.
func (j JSON) Bytes() []byte {
	raw := map[string]json.RawMessage{}
	for name, value := range j {
		raw[name] = json.RawMessage(value)
	}
	return Must(json.Marshal(raw))
}

// Quote encodes a JSON string.
func Quote(s string) string { return string(Must(json.Marshal(s))) }

// Unix encodes a JSON time.
func Unix(t time.Time) string { return fmt.Sprint(t.Unix()) }

// TokenKey signs tokens.
type TokenKey struct {
	ID, Alg string
	Signer  crypto.Signer
}

// RSAKey returns the RS256 key of a name.
func RSAKey(name string) TokenKey {
	signer, _ := Key(name).PrivateKey.(crypto.Signer)
	return TokenKey{name, "RS256", signer}
}

// ECKey returns a new key on a curve.
func ECKey(id, alg string, curve elliptic.Curve) TokenKey {
	return TokenKey{id, alg, Must(ecdsa.GenerateKey(curve, rand.Reader))}
}

// EdKey returns a new Ed25519 key.
func EdKey(id string) TokenKey {
	_, private, err := ed25519.GenerateKey(nil)
	return TokenKey{id, "EdDSA", Must(private, err)}
}

// JWK returns the public key.
func (k TokenKey) JWK() []byte { return Must(jose.PublicJWK(k.Signer.Public(), k.ID, k.Alg)) }

// Header returns a token's header.
func (k TokenKey) Header() JSON {
	if k.ID == "" {
		return JSON{"alg": Quote(k.Alg)}
	}
	return JSON{"alg": Quote(k.Alg), "kid": Quote(k.ID), "typ": `"JWT"`}
}

// Sign returns a token.
func (k TokenKey) Sign(claims JSON) string { return k.SignRaw(k.Header().Bytes(), claims.Bytes()) }

// SignRaw returns a token of any bytes.
func (k TokenKey) SignRaw(header, payload []byte) string {
	return Must(jose.Sign(k.Alg, k.Signer, header, payload))
}

// Issuer serves discovery and a key set, and can be made to fail.
type Issuer struct {
	URL     string
	Fetches atomic.Int64 // of the key set
	keys    atomic.Pointer[http.HandlerFunc]
}

// NewIssuer serves keys until the test ends.
func NewIssuer(t testing.TB, keys ...TokenKey) *Issuer {
	i := &Issuer{}
	i.Publish(keys...)
	mux := http.NewServeMux()
	mux.HandleFunc("/.well-known/openid-configuration", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = w.Write(JSON{"issuer": Quote(i.URL), "jwks_uri": Quote(i.URL + "/jwks")}.Bytes())
	})
	mux.HandleFunc("/jwks", func(w http.ResponseWriter, r *http.Request) {
		i.Fetches.Add(1)
		(*i.keys.Load())(w, r)
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	i.URL = server.URL
	return i
}

// KeySet encodes keys, and further JWKs as they are.
func KeySet(keys []TokenKey, raw ...string) []byte {
	var all [][]byte
	for _, jwk := range raw {
		all = append(all, []byte(jwk))
	}
	for _, key := range keys {
		all = append(all, key.JWK())
	}
	return fmt.Appendf(nil, `{"keys":[%s]}`, bytes.Join(all, []byte(",")))
}

// Body is a handler that answers with data.
func Body(data []byte) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(data) }
}

// Transport answers in memory, for a remote host or under a fake clock.
type Transport http.HandlerFunc

// RoundTrip implements http.RoundTripper.
func (f Transport) RoundTrip(r *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	f(w, r)
	return w.Result(), nil
}

// Publish replaces the keys.
func (i *Issuer) Publish(keys ...TokenKey) { i.Serve(Body(KeySet(keys))) }

// Serve replaces the key set's handler.
func (i *Issuer) Serve(handler http.HandlerFunc) { i.keys.Store(&handler) }

// Claims returns those of a valid token from issuer, for an hour from now.
func Claims(issuer string, now time.Time) JSON {
	p := upvstest.Delegated()
	return JSON{
		"iss": Quote(issuer), "aud": Quote(Audience), "iat": Unix(now), "exp": Unix(now.Add(time.Hour)),
		"act": Quote(p.Actor.ID.String()), "sub": Quote(p.Subject.ID.String()), "acr": `"3"`,
		"slovensko.sk:delegation/delegation_type": "1", "scope": `"read write"`,
	}
}
