package saml2

import (
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/upvsauth/upvsauth/internal/textfile"
)

var (
	errSHA1          = errors.New("the signature uses SHA-1; set AllowSHA1 to accept it")
	errUnknownSigner = errors.New("a certificate that is not in the metadata")
)

// Signature returns el's own signature, or nil.
func Signature(el *etree.Element) *etree.Element { return Child(el, signatureNS, "Signature") }

// UsesSHA1 reports whether any algorithm under signature, which may be nil, is
// based on SHA-1.
func UsesSHA1(signature *etree.Element) bool {
	return signature != nil && (slices.ContainsFunc(signature.ChildElements(), UsesSHA1) ||
		slices.ContainsFunc(signature.Attr, func(a etree.Attr) bool { return a.Key == "Algorithm" && isSHA1(a.Value) }))
}

func isSHA1(algorithm string) bool { return strings.HasSuffix(algorithm, "sha1") }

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
	candidates, err := p.signers(signature)
	if err != nil {
		return nil, fmt.Errorf("the %s is signed with %w", el.Tag, err)
	}

	// The certificates come from the metadata, so KeyInfo has served its turn.
	el = detach(el)
	if keyInfo := Child(Signature(el), signatureNS, "KeyInfo"); keyInfo != nil {
		keyInfo.Parent().RemoveChild(keyInfo)
	}
	for _, cert := range candidates {
		validation := dsig.NewDefaultValidationContext(&dsig.MemoryX509CertificateStore{Roots: []*x509.Certificate{cert}})
		validation.Clock = dsig.NewFakeClockAt(p.Now)
		if signed, err := validation.Validate(el); err == nil {
			return signed, nil
		}
	}
	return nil, fmt.Errorf("the %s's signature does not verify", el.Tag)
}

// signers narrows the peer's certificates to the one that the signature names,
// if it names any, and to those that are valid now.
func (p *Party) signers(signature *etree.Element) ([]*x509.Certificate, error) {
	certs := slices.Clone(p.Peer.Signing)
	data := Child(Child(signature, signatureNS, "KeyInfo"), signatureNS, "X509Data")
	if named := children(data, signatureNS, "X509Certificate"); len(named) > 0 {
		inKeyInfo := map[string]bool{}
		for _, el := range named {
			der, _ := textfile.Base64(el.Text())
			inKeyInfo[string(der)] = true
		}
		certs = slices.DeleteFunc(certs, func(c *x509.Certificate) bool { return !inKeyInfo[string(c.Raw)] })
	}
	if len(certs) == 0 {
		return nil, errUnknownSigner
	}
	first := certs[0]
	if certs = slices.DeleteFunc(certs, func(c *x509.Certificate) bool { return !ValidAt(c, p.Now) }); len(certs) == 0 {
		return nil, fmt.Errorf("a certificate that is valid only from %s to %s",
			first.NotBefore.Format(time.DateOnly), first.NotAfter.Format(time.DateOnly))
	}
	return certs, nil
}

// ValidAt reports whether now is within the certificate's dates.
func ValidAt(cert *x509.Certificate, now time.Time) bool {
	return !now.Before(cert.NotBefore) && !now.After(cert.NotAfter)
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
