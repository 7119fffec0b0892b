package saml2

import (
	"crypto/x509"
	"fmt"
	"maps"
	"slices"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"
)

// signatureAlgorithms are those of both bindings.
var signatureAlgorithms = map[string]x509.SignatureAlgorithm{
	dsig.RSASHA1SignatureMethod: x509.SHA1WithRSA, dsig.ECDSASHA1SignatureMethod: x509.ECDSAWithSHA1,
	dsig.RSASHA256SignatureMethod: x509.SHA256WithRSA, dsig.ECDSASHA256SignatureMethod: x509.ECDSAWithSHA256,
	dsig.RSASHA384SignatureMethod: x509.SHA384WithRSA, dsig.ECDSASHA384SignatureMethod: x509.ECDSAWithSHA384,
	dsig.RSASHA512SignatureMethod: x509.SHA512WithRSA, dsig.ECDSASHA512SignatureMethod: x509.ECDSAWithSHA512,
}

var canonicalizations = []string{
	string(dsig.CanonicalXML10ExclusiveAlgorithmId), string(dsig.CanonicalXML10ExclusiveWithCommentsAlgorithmId),
	string(dsig.CanonicalXML10RecAlgorithmId), string(dsig.CanonicalXML10WithCommentsAlgorithmId),
	string(dsig.CanonicalXML11AlgorithmId), string(dsig.CanonicalXML11WithCommentsAlgorithmId),
}

// xmlAlgorithms lists what goxmldsig supports in each element of SignedInfo. It only explains a
// failure, and decides none.
var xmlAlgorithms = map[string][]string{
	"SignatureMethod":        slices.Collect(maps.Keys(signatureAlgorithms)),
	"CanonicalizationMethod": canonicalizations,
	"Transform":              append([]string{string(dsig.EnvelopedSignatureAltorithmId)}, canonicalizations...),
	"DigestMethod": {
		"http://www.w3.org/2000/09/xmldsig#sha1", "http://www.w3.org/2001/04/xmlenc#sha256",
		"http://www.w3.org/2001/04/xmldsig-more#sha384", "http://www.w3.org/2001/04/xmlenc#sha512",
	},
}

// checkAlgorithms returns an error for the first unsupported algorithm at or under el.
func checkAlgorithms(el *etree.Element) error {
	algorithm := Attr(el, "Algorithm")
	if supported, ok := xmlAlgorithms[el.Tag]; ok && !slices.Contains(supported, algorithm) {
		return unsupportedAlgorithm(el.Tag, algorithm)
	}
	for _, child := range el.ChildElements() {
		if err := checkAlgorithms(child); err != nil {
			return err
		}
	}
	return nil
}

// unsupportedAlgorithm quotes and shortens the algorithm, because anyone can choose it.
func unsupportedAlgorithm(field, algorithm string) error {
	return fmt.Errorf("%s %.80q is an unsupported algorithm", field, algorithm)
}
