package jose

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/upvsauth/upvsauth/internal/common/textfile"
)

// ParseFixedKeys reads a key set, one JWK, or public keys and certificates in PEM, DER
// or base64. At least one key must be usable.
func ParseFixedKeys(data []byte) (*KeySet, error) {
	document, err := asKeySet(data)
	if err != nil {
		return nil, err
	}
	keys, err := ParseKeySet(document)
	if err == nil && keys.Empty() {
		return nil, fmt.Errorf("the key set has no usable key; skipped: %q", keys.Skipped)
	}
	return keys, err
}

func asKeySet(data []byte) ([]byte, error) {
	var found publicKeys
	if found.add(data) == nil {
		return found.keySet()
	}
	text, _ := textfile.Decode(data)
	if bytes.HasPrefix(text, []byte("{")) {
		if members, _ := readObject(text); members["kty"] != nil && members["keys"] == nil {
			return fmt.Appendf(nil, `{"keys":[%s]}`, text), nil
		}
		return text, nil
	}
	blocks, inner, err := textfile.PEM(text)
	switch {
	case err != nil:
		return nil, err
	case inner != nil: // the recursion ends, because decoding shortens the data
		return asKeySet(inner)
	case len(text) == 0:
		return nil, errors.New("it is empty")
	case len(blocks) == 0:
		return nil, errors.New("it is not a public key, a certificate or a key set; give the content, not a file's name")
	}
	for _, block := range blocks {
		if strings.Contains(block.Label, "PRIVATE") {
			return nil, errors.New(`it holds a private key, which only the issuer should have; "openssl pkey -pubout" gives the public one`)
		}
		if der, err := textfile.Base64(block.Body); err != nil || found.add(der) != nil {
			return nil, fmt.Errorf("its %s block is neither a public key nor a certificate", block.Label)
		}
	}
	return found.keySet()
}

type publicKeys struct {
	keys         []crypto.PublicKey
	certificates []*x509.Certificate
}

func (p *publicKeys) add(der []byte) error {
	if cert, err := x509.ParseCertificate(der); err == nil {
		p.certificates = append(p.certificates, cert)
		return nil
	}
	key, err := x509.ParsePKIXPublicKey(der)
	if err != nil {
		key, err = x509.ParsePKCS1PublicKey(der)
	}
	if err == nil {
		p.keys = append(p.keys, key)
	}
	return err
}

// keySet encodes the keys as a JWK set. It leaves out the CA certificates of a chain, whose keys
// must not be able to sign tokens.
func (p *publicKeys) keySet() ([]byte, error) {
	for _, cert := range p.certificates {
		if !slices.ContainsFunc(p.certificates, func(other *x509.Certificate) bool {
			return bytes.Equal(other.RawIssuer, cert.RawSubject) && !bytes.Equal(other.RawIssuer, other.RawSubject)
		}) {
			p.keys = append(p.keys, cert.PublicKey)
		}
	}
	var list [][]byte
	for _, key := range p.keys {
		jwk, err := PublicJWK(key, "", "")
		if err != nil {
			return nil, errors.New("it holds a key that is neither RSA, ECDSA nor Ed25519")
		}
		list = append(list, jwk)
	}
	return fmt.Appendf(nil, `{"keys":[%s]}`, bytes.Join(list, []byte(","))), nil
}
