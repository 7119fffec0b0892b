package jose

import (
	"crypto"
	"fmt"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jws"
)

// The kinds of key.
const (
	kindRSA     = "RSA"
	kindEd25519 = "Ed25519"
)

type algorithm struct {
	keyKind  string // kindRSA, kindEd25519 or the name of a curve
	verifier jws.Verifier
}

var algorithms = func() map[string]algorithm {
	table := map[string]algorithm{}
	for name, kind := range map[jwa.SignatureAlgorithm]string{
		jwa.RS256: kindRSA, jwa.RS384: kindRSA, jwa.RS512: kindRSA,
		jwa.PS256: kindRSA, jwa.PS384: kindRSA, jwa.PS512: kindRSA,
		jwa.ES256: "P-256", jwa.ES384: "P-384", jwa.ES512: "P-521",
		jwa.EdDSA: kindEd25519,
	} {
		if verifier, err := jws.NewVerifier(name); err == nil {
			table[name.String()] = algorithm{kind, verifier}
		}
	}
	return table
}()

// canonical maps the alg Ed25519 (RFC 9864) to EdDSA (RFC 8037), which is the same algorithm here.
func canonical(alg string) string {
	if alg == "Ed25519" {
		return jwa.EdDSA.String()
	}
	return alg
}

// Sign returns a compact JWS of header and payload as they are.
func Sign(alg string, key crypto.Signer, header, payload []byte) (string, error) {
	signer, err := jws.NewSigner(jwa.SignatureAlgorithm(canonical(alg)))
	if err != nil {
		return "", fmt.Errorf("signing a token: %w", err)
	}
	signed := encoding.EncodeToString(header) + "." + encoding.EncodeToString(payload)
	signature, err := signer.Sign([]byte(signed), key)
	if err != nil {
		return "", fmt.Errorf("signing a token: %w", err)
	}
	return signed + "." + encoding.EncodeToString(signature), nil
}
