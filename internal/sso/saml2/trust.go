package saml2

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/internal/common/textfile"
)

var (
	errUnknownSigner = errors.New("a certificate that is not in the metadata")
	errNoSigner      = errors.New("no key of the metadata")
)

// ValidAt reports whether now is within the certificate's dates.
func ValidAt(cert *x509.Certificate, now time.Time) bool {
	return !now.Before(cert.NotBefore) && !now.After(cert.NotAfter)
}

// suspects returns the peer's certificates whose key the signature's KeyInfo
// shows, or else all. Trust is in the key, and KeyInfo is not signed: it saves
// work and explains a failure, no more. known is false if it shows only other keys.
func (p *Party) suspects(signature *etree.Element) (certs []*x509.Certificate, known bool) {
	var shown [][]byte
	for _, data := range children(Child(signature, signatureNS, "KeyInfo"), signatureNS, "X509Data") {
		for _, el := range children(data, signatureNS, "X509Certificate") {
			der, _ := textfile.Base64(el.Text())
			shown = append(shown, der)
		}
	}
	for _, cert := range p.Peer.Signing {
		if slices.ContainsFunc(shown, func(der []byte) bool { return bytes.Contains(der, cert.RawSubjectPublicKeyInfo) }) {
			certs = append(certs, cert)
		}
	}
	if len(certs) > 0 {
		return certs, true
	}
	return p.Peer.Signing, len(shown) == 0 && len(p.Peer.Signing) > 0
}

// findSigner succeeds, at once, on a certificate that verify accepts and whose
// dates in the metadata allow it. Its error completes "signed with".
func (p *Party) findSigner(certs []*x509.Certificate, verify func(*x509.Certificate) error) error {
	failure := errNoSigner
	for _, cert := range certs {
		if verify(cert) != nil {
			continue
		}
		past := p.Now.After(cert.NotAfter)
		if ValidAt(cert, p.Now) || past && p.AllowExpired {
			return nil
		}
		failure = fmt.Errorf("a certificate that is valid only from %s to %s", cert.NotBefore.Format(time.DateOnly), cert.NotAfter.Format(time.DateOnly))
		if past {
			failure = fmt.Errorf("%w; load new metadata, or set AllowExpiredCertificates", failure)
		}
	}
	return failure
}
