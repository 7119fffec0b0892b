package jose

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/lestrrat-go/jwx/v2/jwk"
)

// The limits of a key set.
const (
	MaxKeySet = 256 << 10 // bytes
	maxKeys   = 100
)

// Why a key set does not verify a token.
var (
	ErrUnknownKey   = errors.New("the issuer has no usable key with the token's kid")
	errWrongKind    = errors.New("the token's alg does not match the issuer's key")
	errBadSignature = errors.New("the token's signature does not verify")
)

// KeySet is the usable part of a JWK set. It never changes.
type KeySet struct {
	keys []key
	// Skipped says why each of the other keys cannot be used.
	Skipped []string
}

// Fingerprint stands for a key's kid, alg and material together.
type Fingerprint [sha256.Size]byte

type key struct {
	id, algorithm, kind string
	public              crypto.PublicKey
	fingerprint         Fingerprint
}

// ParseKeySet skips the keys that cannot verify our algorithms, and fails if
// none is left.
func ParseKeySet(document []byte) (*KeySet, error) {
	var parsed struct {
		Keys []jsontext.Value `json:"keys"`
	}
	err := json.Unmarshal(document, &parsed)
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return nil, fmt.Errorf("the key set is not JSON, at byte %d: %w", syntax.ByteOffset, syntax.Err)
	} else if err != nil {
		return nil, errors.New("the key set is not a JSON object with an array of keys")
	}
	if len(parsed.Keys) > maxKeys {
		return nil, fmt.Errorf("the key set has more than %d keys", maxKeys)
	}
	set := &KeySet{}
	for i, raw := range parsed.Keys {
		if k, err := parseKey(raw); err != nil {
			set.Skipped = append(set.Skipped, fmt.Sprintf("key %d %v", i+1, err))
		} else {
			set.keys = append(set.keys, k)
		}
	}
	if len(set.keys) == 0 {
		return nil, fmt.Errorf("the key set has no usable key; skipped: %q", set.Skipped)
	}
	return set, nil
}

func parseKey(raw []byte) (key, error) {
	parsed, err := jwk.ParseKey(raw)
	if err != nil {
		return key{}, errors.New("is malformed or of an unknown type")
	}
	use, operations := parsed.KeyUsage(), parsed.KeyOps()
	if use != "" && use != "sig" || operations != nil && !slices.Contains(operations, jwk.KeyOpVerify) {
		return key{}, errors.New("is not meant for verifying signatures")
	}
	k := key{id: parsed.KeyID(), algorithm: parsed.Algorithm().String()}
	var material any
	if err := parsed.Raw(&material); err != nil {
		return key{}, errors.New("is malformed")
	}
	switch public := material.(type) {
	case *rsa.PublicKey:
		if bits := public.N.BitLen(); bits < 2048 || bits > 8192 {
			return key{}, fmt.Errorf("is RSA of %d bits, outside 2048 to 8192", bits)
		}
		k.kind = kindRSA
	case *ecdsa.PublicKey:
		k.kind = public.Params().Name
	case ed25519.PublicKey:
		if len(public) != ed25519.PublicKeySize { // ed25519.Verify would panic
			return key{}, errors.New("is malformed")
		}
		k.kind = kindEd25519
	default: // a published private or shared key lets anyone sign
		return key{}, errors.New("is not a public key for signatures")
	}
	if k.algorithm != "" && algorithms[k.algorithm].keyKind != k.kind {
		return key{}, errors.New("has an alg that is not supported for its type")
	}
	der, err := x509.MarshalPKIXPublicKey(material)
	if err != nil {
		return key{}, errors.New("is malformed")
	}
	k.public = material
	k.fingerprint = sha256.Sum256(fmt.Appendf(der, "%q%q", k.id, k.algorithm))
	return k, nil
}

// Verify returns the fingerprint of the key that signed t. A token without a
// kid is tried against every key that fits its alg.
func (s *KeySet) Verify(t *Token) (Fingerprint, error) {
	alg := algorithms[t.Algorithm]
	err := ErrUnknownKey
	for i := range s.keys {
		k := &s.keys[i]
		switch {
		case t.KeyID != "" && k.id != t.KeyID:
		case k.kind != alg.keyKind || k.algorithm != "" && k.algorithm != t.Algorithm:
			if !errors.Is(err, errBadSignature) {
				err = errWrongKind
			}
		case alg.verifier.Verify(t.signed, t.signature, k.public) == nil:
			return k.fingerprint, nil
		default:
			err = errBadSignature
		}
	}
	return Fingerprint{}, err
}

// Has reports whether the set holds the key.
func (s *KeySet) Has(fingerprint Fingerprint) bool {
	for i := range s.keys {
		if s.keys[i].fingerprint == fingerprint {
			return true
		}
	}
	return false
}

// PublicJWK encodes a public key for a key set. An empty id or alg is left out.
func PublicJWK(public crypto.PublicKey, id, alg string) ([]byte, error) {
	k, err := jwk.FromRaw(public)
	for name, value := range map[string]string{jwk.KeyIDKey: id, jwk.AlgorithmKey: alg} {
		if err == nil && value != "" {
			err = k.Set(name, value)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("encoding a key: %w", err)
	}
	return json.Marshal(k)
}
