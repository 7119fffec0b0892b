package main

import (
	"cmp"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"path/filepath"
)

// oldCertificates returns the certificates that new keys in dir follow, by their use. If only one is
// known, it stands for both uses. If none is, the map's values are nil.
func oldCertificates(dir, signingFile, encryptionFile string) (map[string]*x509.Certificate, error) {
	var signing, encryption *x509.Certificate
	var err error
	if signingFile != "" {
		if signing, err = readCertificate(signingFile); err != nil {
			return nil, fmt.Errorf("--old-signing: %w", err)
		}
	}
	if encryptionFile != "" {
		if encryption, err = readCertificate(encryptionFile); err != nil {
			return nil, fmt.Errorf("--old-encryption: %w", err)
		}
	}
	for _, folder := range []string{dir, filepath.Join(dir, ".."), "keys"} {
		for _, prefix := range []string{"", "registered-"} { // "init --from" saves the certificates under the second
			if signing == nil && encryption == nil {
				// No one has named these files, so one that is missing or damaged is no fault.
				signing, _ = readCertificate(filepath.Join(folder, prefix+"signing.crt"))
				encryption, _ = readCertificate(filepath.Join(folder, prefix+"encryption.crt"))
			}
		}
	}
	return map[string]*x509.Certificate{"signing": cmp.Or(signing, encryption), "encryption": cmp.Or(encryption, signing)}, nil
}

func readCertificate(name string) (*x509.Certificate, error) {
	pair, err := loadCertificate(name)
	if err != nil {
		return nil, err
	}
	return x509.ParseCertificate(pair.Certificate[0])
}

// rsaBits returns the size of a certificate's key, or 0 if that is not RSA.
func rsaBits(cert *x509.Certificate) int {
	if key, ok := cert.PublicKey.(*rsa.PublicKey); ok {
		return key.N.BitLen()
	}
	return 0
}

// withNameOf signs the pair's certificate again, with the whole subject of old, byte for byte.
func withNameOf(old *x509.Certificate, pair tls.Certificate) (tls.Certificate, error) {
	template := *pair.Leaf
	template.RawSubject = old.RawSubject
	der, err := x509.CreateCertificate(rand.Reader, &template, &template, template.PublicKey, pair.PrivateKey)
	if err != nil {
		return pair, fmt.Errorf("making a certificate: %w", err)
	}
	pair.Certificate = [][]byte{der}
	pair.Leaf, err = x509.ParseCertificate(der)
	return pair, err
}
