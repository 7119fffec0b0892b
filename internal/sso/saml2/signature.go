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

// Verify checks el's enveloped signature against the peer's certificates. It
// returns the content that was signed, parsed afresh from the digested bytes:
// callers read that, never el, so nothing can be wrapped around or into it.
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
	suspects, known := p.suspects(signature)

	// The keys come from the metadata, so KeyInfo has served its turn. Neither it
	// nor the white space in SignatureValue, which goxmldsig cannot read, is signed.
	el = detach(el)
	if keyInfo := Child(Signature(el), signatureNS, "KeyInfo"); keyInfo != nil {
		keyInfo.Parent().RemoveChild(keyInfo)
	}
	compact(Child(Signature(el), signatureNS, "SignatureValue"))

	var signed *etree.Element
	err := p.findSigner(suspects, func(cert *x509.Certificate) (err error) {
		validation := dsig.NewDefaultValidationContext(&dsig.MemoryX509CertificateStore{Roots: []*x509.Certificate{cert}})
		validation.Clock = dsig.NewFakeClockAt(cert.NotBefore) // findSigner judges the dates
		signed, err = validation.Validate(el)
		return err
	})
	switch {
	case err == nil:
		return signed, nil
	case !errors.Is(err, errNoSigner):
		return nil, fmt.Errorf("the %s is signed with %w", el.Tag, err)
	case !known:
		return nil, fmt.Errorf("the %s is signed with %w", el.Tag, ErrUnknownSigner)
	}
	return nil, fmt.Errorf("the %s's signature does not verify%s", el.Tag, unsupported(signature, references[0]))
}

// unsupported names what is valid in a signature, but makes goxmldsig fail. All of
// it is signed, so it cannot be tidied away.
func unsupported(signature, reference *etree.Element) string {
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
	signing, err := p.signing()
	if err != nil {
		return err
	}
	// Canonicalization works in place, and drops a namespace that only a value uses.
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

func (p *Party) signing() (*dsig.SigningContext, error) {
	signing, err := dsig.NewSigningContext(p.Key, [][]byte{p.Certificate.Raw})
	if err != nil {
		return nil, fmt.Errorf("the signing key: %w", err)
	}
	signing.Canonicalizer = dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList("")
	return signing, signing.SetSignatureMethod(dsig.RSASHA256SignatureMethod)
}

var (
	// ErrUnknownSigner marks a signature that shows only keys of strangers.
	ErrUnknownSigner = errors.New("a certificate that is not in the metadata")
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
