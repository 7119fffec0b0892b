package bench

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"math/big"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"strings"
	"testing"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/crewjam/saml"
	"github.com/crewjam/saml/samlsp"
	"github.com/go-chi/jwtauth/v5"
	golangjwt "github.com/golang-jwt/jwt/v5"
	jwx "github.com/lestrrat-go/jwx/v2/jwt"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// bare hashes and verifies with the standard library, and does nothing else.
func bare(key testkit.TokenKey, headers []string) *subject {
	var messages, signatures [][]byte
	for _, header := range headers {
		dot := strings.LastIndex(header, ".")
		messages = append(messages, []byte(header[len("Bearer "):dot]))
		signatures = append(signatures, testkit.Must(base64.RawURLEncoding.DecodeString(header[dot+1:])))
	}
	public := key.Signer.Public()
	verify := func(message, signature []byte) bool {
		if public, ok := public.(ed25519.PublicKey); ok {
			return ed25519.Verify(public, message, signature)
		}
		digest := sha256.Sum256(message)
		if public, ok := public.(*rsa.PublicKey); ok {
			return rsa.VerifyPKCS1v15(public, crypto.SHA256, digest[:], signature) == nil
		}
		public, _ := public.(*ecdsa.PublicKey)
		return ecdsa.Verify(public, digest[:], new(big.Int).SetBytes(signature[:32]), new(big.Int).SetBytes(signature[32:]))
	}
	return &subject{name: "bare verification", prepare: func() func(int) {
		return func(n int) {
			if !verify(messages[n%len(messages)], signatures[n%len(messages)]) {
				panic("a signature does not verify")
			}
		}
	}}
}

// profile is the claims that a peer has to hand to the handler too.
type profile struct {
	golangjwt.RegisteredClaims
	Act        string `json:"act"`
	ACR        string `json:"acr"`
	Scope      string `json:"scope"`
	Delegation *int   `json:"slovensko.sk:delegation/delegation_type"`
}

// wrap is the least middleware around a library that has none.
func wrap(verify func(context.Context, string, *profile) error) http.Handler {
	type key struct{}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var claims profile
		if err := verify(r.Context(), strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "), &claims); err != nil {
			panic(err)
		}
		final(w, r.WithContext(context.WithValue(r.Context(), key{}, &claims)))
	})
}

func golangJWT(key testkit.TokenKey, issuer string) http.Handler {
	public := key.Signer.Public()
	parser := golangjwt.NewParser(golangjwt.WithValidMethods([]string{key.Alg}), golangjwt.WithIssuer(issuer),
		golangjwt.WithAudience(testkit.Audience), golangjwt.WithExpirationRequired())
	return wrap(func(_ context.Context, token string, claims *profile) error {
		_, err := parser.ParseWithClaims(token, claims, func(*golangjwt.Token) (any, error) { return public, nil })
		return err
	})
}

// peers get their key in memory, and check issuer, audience and expiry.
func peers(b *testing.B, key testkit.TokenKey, issuer string, headers []string) []*subject {
	public := key.Signer.Public()
	verifier := oidc.NewVerifier(issuer, &oidc.StaticKeySet{PublicKeys: []crypto.PublicKey{public}},
		&oidc.Config{ClientID: testkit.Audience, SupportedSigningAlgs: []string{key.Alg}})
	chi := jwtauth.New(key.Alg, nil, public, jwx.WithIssuer(issuer), jwx.WithAudience(testkit.Audience))
	return []*subject{
		served(b, "golang-jwt", golangJWT(key, issuer), "Authorization", headers),
		served(b, "go-oidc", wrap(func(ctx context.Context, token string, claims *profile) error {
			verified, err := verifier.Verify(ctx, token)
			if err != nil {
				return err
			}
			return verified.Claims(claims)
		}), "Authorization", headers),
		served(b, "go-chi/jwtauth", jwtauth.Verifier(chi)(jwtauth.Authenticator(chi)(final)), "Authorization", headers),
	}
}

// samlspSession keeps count attributes in its cookie.
func samlspSession(b *testing.B, count int) *subject {
	key := testkit.Key("sp-signing")
	signer, _ := key.PrivateKey.(crypto.Signer)
	m := testkit.Must(samlsp.New(samlsp.Options{URL: *testkit.Must(url.Parse("https://sp.example")), Key: signer, Certificate: key.Leaf}))
	var statement saml.AttributeStatement
	for name, values := range attributes(count) {
		statement.Attributes = append(statement.Attributes, saml.Attribute{Name: name, Values: []saml.AttributeValue{{Value: values[0]}}})
	}
	w := httptest.NewRecorder()
	err := m.Session.CreateSession(w, httptest.NewRequestWithContext(b.Context(), http.MethodGet, "https://sp.example/", nil),
		&saml.Assertion{AttributeStatements: []saml.AttributeStatement{statement}})
	set := testkit.Must(w, err).Header().Values("Set-Cookie")
	cookie := testkit.Must(http.ParseSetCookie(set[len(set)-1])) // the first removes an older name
	return served(b, "crewjam samlsp, "+strconv.Itoa(count)+" attributes", m.RequireAccount(final), "Cookie", []string{cookie.Name + "=" + cookie.Value})
}
