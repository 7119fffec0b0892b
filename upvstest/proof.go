package upvstest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/upvsauth/upvsauth/internal/token/jose"
)

// proofKey is the DPoP key of the client that [IdP.Prove] simulates.
type proofKey struct {
	key        *ecdsa.PrivateKey
	jwk        []byte
	thumbprint string
}

func newProofKey() *proofKey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		panic("upvstest: " + err.Error())
	}
	jwk, jwkErr := jose.PublicJWK(key.Public(), "", "")
	thumbprint, err := jose.Thumbprint(key.Public())
	if err := errors.Join(jwkErr, err); err != nil {
		panic("upvstest: " + err.Error())
	}
	return &proofKey{key: key, jwk: jwk, thumbprint: thumbprint}
}

// Prove acts as the client of a token that was issued with [TokenOptions.DPoP]. It sets r's headers
// to the token and to a new DPoP proof for r's method and URL, dated by the IdP's clock. nonce may
// be empty.
func (idp *IdP) Prove(r *http.Request, token, nonce string) {
	claims, _ := json.Marshal(jose.ProofClaims{ // these types always encode
		ID: rand.Text(), Method: r.Method, URI: r.URL.Scheme + "://" + r.URL.Host + r.URL.EscapedPath(),
		IssuedAt: float64(idp.config.Now().Unix()), TokenHash: digest([]byte(token)), Nonce: nonce,
	})
	signed, err := jose.Sign("ES256", idp.client.key, fmt.Appendf(nil, `{"typ":"dpop+jwt","alg":"ES256","jwk":%s}`, idp.client.jwk), claims)
	if err != nil {
		panic("upvstest: " + err.Error())
	}
	r.Header.Set("Authorization", "DPoP "+token)
	r.Header.Set("DPoP", signed)
}

// provenKey returns the thumbprint of the key in a token request's proof, if it has one.
func provenKey(r *http.Request) (string, error) {
	if r.Header.Get("DPoP") == "" {
		return "", nil
	}
	var p jose.Proof
	if err := p.Parse(r.Header.Get("DPoP")); err != nil {
		return "", err
	}
	key, err := jose.ParseProofKey(p.Key)
	if err != nil {
		return "", err
	}
	return key.Thumbprint, key.Verify(&p.Token)
}
