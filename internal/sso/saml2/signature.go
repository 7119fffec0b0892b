package saml2

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/upvsauth/upvsauth/internal/common/textfile"
)

var errSHA1 = errors.New("the signature uses SHA-1; set AllowSHA1 to accept it")

// Signature returns el's own signature, or nil.
func Signature(el *etree.Element) *etree.Element { return Child(el, signatureNS, "Signature") }

// UsesSHA1 reports whether any algorithm under signature, which may be nil, is
// based on SHA-1.
func UsesSHA1(signature *etree.Element) bool {
	return signature != nil && (slices.ContainsFunc(signature.ChildElements(), UsesSHA1) ||
		slices.ContainsFunc(signature.Attr, func(a etree.Attr) bool { return a.Key == "Algorithm" && IsSHA1(a.Value) }))
}

// IsSHA1 reports whether the algorithm is based on SHA-1.
func IsSHA1(algorithm string) bool { return strings.HasSuffix(algorithm, "sha1") }

// Verify checks el's enveloped signature against the peer's certificates. It returns the signed
// content, parsed again from the bytes that were digested. Callers must take values from that
// result and not from el, which defeats XML signature wrapping.
func (p *Party) Verify(el *etree.Element) (*etree.Element, error) {
	signature := Signature(el)
	references := children(Child(signature, signatureNS, "SignedInfo"), signatureNS, "Reference")
	switch id := Attr(el, "ID"); {
	case signature == nil:
		return nil, fmt.Errorf("the %s is not signed", el.Tag)
	case id == "" || len(references) != 1 || Attr(references[0], "URI") != "#"+id:
		return nil, fmt.Errorf("the %s's signature does not refer to that element alone", el.Tag)
	case !p.AllowSHA1 && UsesSHA1(signature):
		return nil, errSHA1
	}
	candidates, names := p.candidateCerts(signature)

	// Remove KeyInfo, so that goxmldsig uses the metadata's certificate, and the white space in
	// SignatureValue, which goxmldsig cannot read. The signature covers neither.
	el = detach(el)
	if keyInfo := Child(Signature(el), signatureNS, "KeyInfo"); keyInfo != nil {
		keyInfo.Parent().RemoveChild(keyInfo)
	}
	compact(Child(Signature(el), signatureNS, "SignatureValue"))

	var signed *etree.Element
	err := p.findSigner(candidates, func(cert *x509.Certificate) (err error) {
		validation := dsig.NewDefaultValidationContext(&dsig.MemoryX509CertificateStore{Roots: []*x509.Certificate{cert}})
		validation.Clock = dsig.NewFakeClockAt(cert.NotBefore) // findSigner checks the validity dates
		signed, err = validation.Validate(el)
		return err
	})
	switch {
	case err == nil:
		return signed, nil
	case !errors.Is(err, errNoSigner):
		return nil, fmt.Errorf("the %s is signed with %w", el.Tag, err)
	case names == otherKey || len(candidates) == 0:
		return nil, fmt.Errorf("the %s is signed with %w", el.Tag, ErrUnknownSigner)
	}
	feature := unsupportedFeature(signature, references[0])
	err = fmt.Errorf("the %s's signature does not verify%s", el.Tag, feature)
	if names == noKey && feature == "" {
		return nil, markedError{err, ErrUnknownSigner}
	}
	return nil, err
}

// unsupportedFeature returns a suffix for an error, if the signature uses a valid feature on which
// goxmldsig fails. These features are inside SignedInfo, so they cannot be removed beforehand.
func unsupportedFeature(signature, reference *etree.Element) string {
	if err := checkAlgorithms(Child(signature, signatureNS, "SignedInfo")); err != nil {
		return ": its " + err.Error()
	}
	prefixes := func(method *etree.Element) []string {
		return strings.Fields(Attr(Child(method, string(dsig.CanonicalXML10ExclusiveAlgorithmId), "InclusiveNamespaces"), "PrefixList"))
	}
	listsDefault := func(transform *etree.Element) bool { return slices.Contains(prefixes(transform), "#default") }
	switch digest := Child(reference, signatureNS, "DigestValue"); {
	case len(prefixes(Child(Child(signature, signatureNS, "SignedInfo"), signatureNS, "CanonicalizationMethod"))) > 0:
		return ": InclusiveNamespaces on its CanonicalizationMethod is not supported"
	case slices.ContainsFunc(children(Child(reference, signatureNS, "Transforms"), signatureNS, "Transform"), listsDefault):
		return ": #default in its InclusiveNamespaces is not supported"
	case digest != nil && strings.ContainsAny(digest.Text(), " \t"):
		return ": a space or a tab in its DigestValue is not supported"
	}
	return ""
}

// Sign puts an enveloped RSA-SHA256 signature into el, after its Issuer, as the
// schema wants.
func (p *Party) Sign(el *etree.Element) error {
	signing, err := p.signingContext()
	if err != nil {
		return err
	}
	// Sign a copy. Canonicalization modifies its input, and would drop a namespace that is used
	// only in a value, such as that of xsi:type.
	signature, err := signing.ConstructSignature(detach(el), true)
	if err != nil {
		return fmt.Errorf("signing the %s: %w", el.Tag, err)
	}
	at := 0
	if issuer := Child(el, AssertionNS, "Issuer"); issuer != nil {
		at = issuer.Index() + 1
	}
	el.InsertChildAt(at, signature)
	return nil
}

func (p *Party) signingContext() (*dsig.SigningContext, error) {
	signing, err := dsig.NewSigningContext(p.Key, [][]byte{p.Certificate.Raw})
	if err != nil {
		return nil, fmt.Errorf("the signing key: %w", err)
	}
	signing.Canonicalizer = dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList("")
	return signing, signing.SetSignatureMethod(dsig.RSASHA256SignatureMethod)
}

var (
	// ErrUnknownSigner marks a signature that does not verify, and that names no key of the metadata.
	// A signature in a query, or one without KeyInfo, names no key at all. For those, another signer
	// cannot be told from a message that was changed.
	ErrUnknownSigner = errors.New("a certificate that is not in the metadata")
	// ErrSignerOutOfDate marks a correct signature by a certificate of the metadata that has expired or
	// is not valid yet.
	ErrSignerOutOfDate = errors.New("a certificate outside its dates")
	errNoSigner        = errors.New("no key of the metadata")
)

// markedError has the text of its error, and matches mark in errors.Is.
type markedError struct {
	error
	mark error
}

func (e markedError) Unwrap() error { return e.mark }

// namedKey says which key a signature's KeyInfo names.
type namedKey int

const (
	noKey namedKey = iota
	peersKey
	otherKey
)

// ValidAt reports whether now is within the certificate's dates.
func ValidAt(cert *x509.Certificate, now time.Time) bool {
	return !now.Before(cert.NotBefore) && !now.After(cert.NotAfter)
}

// Accepted reports whether a signature by the certificate's key passes now.
func Accepted(cert *x509.Certificate, now time.Time, allowExpired bool) bool {
	return ValidAt(cert, now) || allowExpired && now.After(cert.NotAfter)
}

// candidateCerts returns the peer's certificates whose key is in the signature's KeyInfo, or all of
// them if none is. KeyInfo is not signed, so it is not trusted: it only saves work and explains a
// failure.
func (p *Party) candidateCerts(signature *etree.Element) (certs []*x509.Certificate, names namedKey) {
	var inKeyInfo [][]byte
	for _, data := range children(Child(signature, signatureNS, "KeyInfo"), signatureNS, "X509Data") {
		for _, el := range children(data, signatureNS, "X509Certificate") {
			der, _ := textfile.Base64(el.Text())
			inKeyInfo = append(inKeyInfo, der)
		}
	}
	for _, cert := range p.Peer.Signing {
		if slices.ContainsFunc(inKeyInfo, func(der []byte) bool { return bytes.Contains(der, cert.RawSubjectPublicKeyInfo) }) {
			certs = append(certs, cert)
		}
	}
	switch {
	case len(certs) > 0:
		return certs, peersKey
	case len(inKeyInfo) > 0:
		return p.Peer.Signing, otherKey
	}
	return p.Peer.Signing, noKey
}

// findSigner returns nil as soon as verify accepts one of certs that is currently valid, or has
// expired while AllowExpired is set. Its error is worded to follow "signed with".
func (p *Party) findSigner(certs []*x509.Certificate, verify func(*x509.Certificate) error) error {
	failure := errNoSigner
	for _, cert := range certs {
		if verify(cert) != nil {
			continue
		}
		if Accepted(cert, p.Now, p.AllowExpired) {
			return nil
		}
		failure = fmt.Errorf("a certificate that is valid only from %s to %s", cert.NotBefore.Format(time.DateOnly), cert.NotAfter.Format(time.DateOnly))
		if p.Now.After(cert.NotAfter) {
			failure = fmt.Errorf("%w; load new metadata, or set AllowExpiredCertificates", failure)
		}
		failure = markedError{failure, ErrSignerOutOfDate}
	}
	return failure
}
