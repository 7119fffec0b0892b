// Package certchain tells the leaf of a certificate chain from its authorities, in any order. It
// does not validate the chain.
package certchain

import (
	"bytes"
	"crypto/x509"
	"slices"
)

// SameKey reports whether two certificates are for one key, as a certificate and its renewal are.
func SameKey(a, b *x509.Certificate) bool {
	return bytes.Equal(a.RawSubjectPublicKeyInfo, b.RawSubjectPublicKeyInfo)
}

// IsAuthority reports whether cert has issued one of chain for another key, or its key usage marks it as
// an issuer. The CA flag does not decide, because OpenSSL sets it on a self-signed leaf too.
func IsAuthority(cert *x509.Certificate, chain []*x509.Certificate) bool {
	isLeaf := func(other *x509.Certificate) bool { return !other.IsCA && !SameKey(cert, other) }
	if cert.KeyUsage&x509.KeyUsageCertSign != 0 && (cert.KeyUsage&x509.KeyUsageDigitalSignature == 0 || slices.ContainsFunc(chain, isLeaf)) {
		return true
	}
	return slices.ContainsFunc(chain, func(issued *x509.Certificate) bool {
		return !SameKey(cert, issued) && cert.CheckSignature(issued.SignatureAlgorithm, issued.RawTBSCertificate, issued.Signature) == nil
	})
}

// Leaves returns the certificates of chain that are not authorities, in their order.
func Leaves(chain []*x509.Certificate) []*x509.Certificate {
	return slices.DeleteFunc(slices.Clone(chain), func(cert *x509.Certificate) bool { return IsAuthority(cert, chain) })
}
