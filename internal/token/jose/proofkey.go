package jose

import (
	"crypto"
	"errors"
	"fmt"

	"github.com/lestrrat-go/jwx/v2/jwk"
)

// Algorithms are the names that we verify, the preferred ones first.
const Algorithms = "ES256 Ed25519 EdDSA PS256 RS256 ES384 ES512 PS384 PS512 RS384 RS512"

// ProofKey is the key in the header of a DPoP proof. It never changes.
type ProofKey struct {
	key
	Thumbprint string // of RFC 7638, in base64url
}

// ParseProofKey parses a proof's jwk, under the same rules as an issuer's keys.
func ParseProofKey(raw []byte) (*ProofKey, error) {
	k, err := parseKey(raw)
	if err != nil {
		return nil, fmt.Errorf("the proof's jwk %w", err)
	}
	thumbprint, err := Thumbprint(k.public)
	return &ProofKey{k, thumbprint}, err
}

// Thumbprint returns the key's JWK thumbprint (RFC 7638) with SHA-256, in base64url.
func Thumbprint(public crypto.PublicKey) (string, error) {
	k, err := jwk.FromRaw(public)
	if err != nil {
		return "", err
	}
	digest, err := k.Thumbprint(crypto.SHA256)
	return encoding.EncodeToString(digest), err
}

// Verify checks the proof's signature.
func (k *ProofKey) Verify(t *Token) error {
	alg := canonical(t.Algorithm)
	switch {
	case !k.fits(alg):
		return errors.New("the proof's alg is not an asymmetric one that fits its jwk")
	case algorithms[alg].verifier.Verify(t.signed, t.signature, k.public) != nil:
		return errors.New("the proof's signature does not verify")
	}
	return nil
}
