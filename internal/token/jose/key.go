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

// Fingerprint is a hash of a key's kid, alg and material.
type Fingerprint [sha256.Size]byte

type key struct {
	id, algorithm, kind string
	public              crypto.PublicKey
	fingerprint         Fingerprint
}

// fits reports whether the key may verify a signature of the algorithm.
func (k *key) fits(alg string) bool {
	return k.kind == algorithms[alg].keyKind && (k.algorithm == "" || k.algorithm == alg)
}

// The members that decide what a key verifies (RFC 7517, 7518 and 8037).
var (
	publicMembers = []string{"kty", "use", "key_ops", "alg", "kid", "n", "e", "crv", "x", "y"}
	secretMembers = []string{"d", "p", "q", "dp", "dq", "qi", "k"}
)

var (
	errMalformedKey = errors.New("is malformed or of an unknown type")
	// A published private or shared key lets anyone sign.
	errNotPublic = errors.New("is not a public key for signatures")
)

// publicPart returns a JWK with only the members that we use and that are not null, because jwx
// could refuse the key over the others. It refuses a key that has a secret member.
func publicPart(raw []byte) ([]byte, error) {
	members, err := readObject(raw)
	if err != nil {
		return nil, errMalformedKey
	}
	for _, name := range secretMembers {
		if slices.ContainsFunc(members[name], func(value jsontext.Value) bool { return string(value) != `""` }) {
			return nil, errNotPublic
		}
	}
	used := map[string]jsontext.Value{}
	for _, name := range publicMembers {
		if values := members[name]; len(values) > 1 {
			return nil, errors.New("repeats " + name)
		} else if len(values) == 1 {
			used[name] = values[0]
		}
	}
	if raw, err = json.Marshal(used); err != nil {
		return nil, errMalformedKey
	}
	return raw, nil
}

func parseKey(raw []byte) (key, error) {
	raw, err := publicPart(raw)
	if err != nil {
		return key{}, err
	}
	parsed, err := jwk.ParseKey(raw)
	if err != nil {
		return key{}, errMalformedKey
	}
	use, operations := parsed.KeyUsage(), parsed.KeyOps()
	if use != "" && use != "sig" || operations != nil && !slices.Contains(operations, jwk.KeyOpVerify) {
		return key{}, errors.New("is not meant for verifying signatures")
	}
	k := key{id: parsed.KeyID(), algorithm: canonical(parsed.Algorithm().String())}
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
	default:
		return key{}, errNotPublic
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
