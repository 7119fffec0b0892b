package saml2

import (
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/internal/common/certchain"
	"github.com/upvsauth/upvsauth/internal/common/textfile"
)

// readKeyDescriptor returns the certificates of the one key that a KeyDescriptor describes: the leaf
// of its chain, and any renewals of that leaf. XML Signature, section 4.5.4, allows a chain in any
// order. The error is worded to follow the element's name, and may come with usable certificates.
func readKeyDescriptor(key *etree.Element) ([]*x509.Certificate, error) {
	var elements []*etree.Element
	for _, data := range children(Child(key, signatureNS, "KeyInfo"), signatureNS, "X509Data") {
		elements = append(elements, children(data, signatureNS, "X509Certificate")...)
	}
	if len(elements) > maxCertificates {
		return nil, fmt.Errorf("has more than %d certificates", maxCertificates)
	}
	var chain []*x509.Certificate
	damaged := false
	for _, el := range elements {
		cert, err := parseCertificate(el.Text())
		if err != nil {
			damaged = damaged || strings.TrimSpace(el.Text()) != ""
		} else if !slices.ContainsFunc(chain, cert.Equal) {
			chain = append(chain, cert)
		}
	}
	leaves := certchain.Leaves(chain)
	if len(leaves) == 0 { // a peer may sign with a CA's key
		leaves = chain
	}
	// A damaged certificate beside a CA's may be the real leaf.
	if len(elements) > 0 && (len(leaves) == 0 || damaged && leaves[0].IsCA) {
		return nil, errors.New("does not hold an X.509 certificate in base64")
	}
	certs := slices.DeleteFunc(slices.Clone(leaves), func(cert *x509.Certificate) bool { return !certchain.SameKey(cert, leaves[0]) })
	if len(certs) < len(leaves) {
		return certs, errors.New("has unrelated keys, of which only the first counts")
	}
	return certs, nil
}

func parseCertificate(base64 string) (*x509.Certificate, error) {
	der, err := textfile.Base64(base64)
	if err != nil {
		return nil, err
	}
	return x509.ParseCertificate(der)
}
