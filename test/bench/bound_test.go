package bench

import (
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/internal/token/jose"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop"
	"github.com/upvsauth/upvsauth/middleware/bearer/introspect"
	"github.com/upvsauth/upvsauth/upvstest"
)

func BenchmarkDPoP(b *testing.B) {
	issuerKey, start := testkit.RSAKey("a"), time.Now()
	keys := testkit.NewIssuer(b, issuerKey)
	for _, key := range []testkit.TokenKey{testkit.ECKey("", "ES256", elliptic.P256()), testkit.EdKey(""), testkit.RSAKey("b")} {
		cnf := `{"jkt":` + testkit.Quote(testkit.Must(jose.Thumbprint(key.Signer.Public()))) + `}`
		token := issuerKey.Sign(testkit.Claims(issuerName(0), start).With(testkit.JSON{"cnf": cnf}))
		digest, header := sha256.Sum256([]byte(token)), testkit.JSON{"typ": `"dpop+jwt"`, "alg": testkit.Quote(key.Alg), "jwk": string(key.JWK())}.Bytes()
		var proofs, asHeaders []string
		for i := range 2000 {
			proofs = append(proofs, key.SignRaw(header, testkit.JSON{
				"jti": testkit.Quote(rand.Text()), "htm": `"GET"`, "htu": `"http://127.0.0.1/"`, "iat": testkit.Unix(start),
				"ath": testkit.Quote(base64.RawURLEncoding.EncodeToString(digest[:])),
			}.Bytes()))
			asHeaders = append(asHeaders, "Bearer "+proofs[i])
		}
		floor, credential := bare(key, asHeaders), []string{"DPoP " + token}
		proven := &subject{name: "a known token with a new proof", limit: len(proofs), prepare: func() func(int) {
			tokens := ours(b, keys, 1, bearer.Config{
				Bindings: []bearer.Binding{testkit.Must(dpop.New(dpop.Config{PublicURL: "http://127.0.0.1"}))}, Now: func() time.Time { return start },
			})
			b.Cleanup(func() { _ = tokens.Close() })
			handler := required(tokens)
			return requests(b, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				r.Header[authorization] = credential
				handler.ServeHTTP(w, r)
			}), "Dpop", proofs)
		}}
		measure(floor, proven)
		table("DPoP, with proofs in "+key.Alg, floor, proven)
		atMost("against the proof's bare verification", proven.against(floor), 1.3)
	}
}

func BenchmarkOpaqueToken(b *testing.B) {
	key, idp := testkit.RSAKey("a"), upvstest.Start(b, upvstest.Config{})
	asking := required(testkit.Must(introspect.New(introspect.Config{
		Issuer: idp.URL(), URL: idp.URL() + "/introspect", ClientID: "a", ClientSecret: "b", Audiences: []string{testkit.Audience},
	})))
	jwt := seen(b, "a known JWT", testkit.NewIssuer(b, key), 1, sign(key, 1, 1))
	opaque := served(b, "a known opaque token", asking, authorization, []string{"Bearer " + idp.Issue(upvstest.Delegated(), testkit.Audience, upvstest.TokenOptions{Opaque: true})})
	measure(jwt, opaque)
	table("Introspection", jwt, opaque)
	atMost("against a known JWT", opaque.against(jwt), 1.1)
}
