package websso

import (
	"bytes"
	"crypto"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/upvsauth/upvsauth/internal/common/keyfile"
)

// LoadKey is [ParseKey] on files. certFile may be empty if keyFile holds the
// certificate too.
func LoadKey(keyFile, certFile, password string) (tls.Certificate, error) {
	var contents, named keyfile.Contents
	names := []string{keyFile}
	err := contents.AddFile(keyFile, password)
	if err == nil && certFile != "" && certFile != keyFile {
		names = append(names, certFile)
		err = named.AddFile(certFile, password)
	}
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("websso: %w", err)
	}
	contents.AddNamed(named)
	pair, err := contents.Pair()
	if err != nil {
		return pair, fmt.Errorf("websso: in %q: %w", names, err)
	}
	return pair, nil
}

// ParseKey reads a private key (PKCS#1, PKCS#8 or PKCS#12) and its certificate,
// as PEM, DER or base64, and checks that they match. cert may be nil if key
// holds the certificate too. If both hold one, that of cert is used, so a renewed
// certificate needs no new PKCS#12 file. password is for an encrypted key.
func ParseKey(key, cert []byte, password string) (tls.Certificate, error) {
	var contents, named keyfile.Contents
	if err := contents.Add(key, password); err != nil {
		return tls.Certificate{}, fmt.Errorf("websso: the key: %w", err)
	}
	if len(cert) > 0 && !bytes.Equal(cert, key) {
		if err := named.Add(cert, password); err != nil {
			return tls.Certificate{}, fmt.Errorf("websso: the certificate: %w", err)
		}
	}
	contents.AddNamed(named)
	pair, err := contents.Pair()
	if err != nil {
		return pair, fmt.Errorf("websso: %w", err)
	}
	return pair, nil
}

// keyring holds our keys. The first of each list is the current one.
type keyring struct {
	signer     crypto.Signer
	decrypters []*rsa.PrivateKey
	signing    []*x509.Certificate
	encryption []*x509.Certificate
	byField    map[string]*x509.Certificate
}

// newKeyring needs the private keys only if private is set, because metadata
// can be written from the certificates alone.
func newKeyring(c *Config, private bool, f *faults) keyring {
	k := keyring{byField: map[string]*x509.Certificate{}}
	add := func(field string, pair tls.Certificate, signs, decrypts bool) {
		if absent(pair) {
			return
		}
		cert, signer, err := checkPair(pair)
		decrypter, inMemory := signer.(*rsa.PrivateKey)
		switch {
		case err != nil:
			f.add("%s %w", field, err)
			return
		case private && signer == nil && (decrypts || field == "SigningKey"):
			f.add("%s has no private key", field)
		case private && decrypts && !inMemory:
			f.add("%s must be an *rsa.PrivateKey to decrypt assertions", field)
		}
		k.byField[field] = cert
		if field == "SigningKey" {
			k.signer = signer
		}
		if signs {
			k.signing = append(k.signing, cert)
		}
		if decrypts {
			k.encryption = append(k.encryption, cert)
			k.decrypters = append(k.decrypters, decrypter)
		}
	}
	if absent(c.SigningKey) {
		f.add("SigningKey is missing")
	}
	shared := absent(c.EncryptionKey)
	add("SigningKey", c.SigningKey, true, shared)
	add("EncryptionKey", c.EncryptionKey, false, true)
	add("RolloverSigningKey", c.RolloverSigningKey, true, shared && absent(c.RolloverEncryptionKey))
	add("RolloverEncryptionKey", c.RolloverEncryptionKey, false, true)
	return k
}

func absent(pair tls.Certificate) bool { return len(pair.Certificate) == 0 && pair.PrivateKey == nil }

// checkPair returns a nil signer if the pair is a certificate alone.
func checkPair(pair tls.Certificate) (*x509.Certificate, crypto.Signer, error) {
	if len(pair.Certificate) == 0 {
		return nil, nil, errors.New("has no certificate")
	}
	cert, err := x509.ParseCertificate(pair.Certificate[0])
	if err != nil {
		return nil, nil, errors.New("has a certificate that is not X.509 in DER")
	}
	if public, ok := cert.PublicKey.(*rsa.PublicKey); !ok || public.N.BitLen() < 2048 {
		return nil, nil, errors.New("is not RSA of 2048 bits or more")
	}
	signer, ok := pair.PrivateKey.(crypto.Signer)
	if pair.PrivateKey != nil && (!ok || !keyfile.Matches(signer, cert)) {
		return nil, nil, errors.New("has a private key that does not match its certificate")
	}
	return cert, signer, nil
}
