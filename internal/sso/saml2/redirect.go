package saml2

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/upvsauth/upvsauth/internal/common/textfile"
)

var queryAlgorithms = map[string]x509.SignatureAlgorithm{
	dsig.RSASHA1SignatureMethod: x509.SHA1WithRSA, dsig.ECDSASHA1SignatureMethod: x509.ECDSAWithSHA1,
	dsig.RSASHA256SignatureMethod: x509.SHA256WithRSA, dsig.ECDSASHA256SignatureMethod: x509.ECDSAWithSHA256,
	dsig.RSASHA384SignatureMethod: x509.SHA384WithRSA, dsig.ECDSASHA384SignatureMethod: x509.ECDSAWithSHA384,
	dsig.RSASHA512SignatureMethod: x509.SHA512WithRSA, dsig.ECDSASHA512SignatureMethod: x509.ECDSAWithSHA512,
}

func (m *Message) signedInQuery() bool {
	return !m.POST && (m.values.Has("SigAlg") || m.values.Has("Signature"))
}

func (m *Message) sigAlg() string { return strings.Trim(m.values.Get("SigAlg"), whiteSpace) }

// Signed reports whether the message has a signature, good or bad.
func (m *Message) Signed() bool { return m.signedInQuery() || Signature(m.Root) != nil }

// UsesSHA1 reports whether that signature is based on SHA-1.
func (m *Message) UsesSHA1() bool {
	if m.signedInQuery() {
		return isSHA1(m.sigAlg())
	}
	return UsesSHA1(Signature(m.Root))
}

// VerifyMessage checks the signature of either binding, and returns the content
// that was signed.
func (p *Party) VerifyMessage(m *Message) (*etree.Element, error) {
	if !m.signedInQuery() {
		return p.Verify(m.Root)
	}
	algorithm, known := queryAlgorithms[m.sigAlg()]
	signature, err := textfile.Base64(m.values.Get("Signature"))
	switch {
	case len(m.values["SigAlg"]) != 1 || len(m.values["Signature"]) != 1:
		return nil, errors.New("the query does not have exactly one SigAlg and one Signature")
	case !p.AllowSHA1 && m.UsesSHA1():
		return nil, errSHA1
	case !known:
		return nil, errors.New("the query's SigAlg is not supported")
	case err != nil:
		return nil, errors.New("the query's Signature is not base64")
	}
	signed := m.signedQuery()
	err = p.findSigner(p.Peer.Signing, func(cert *x509.Certificate) error { return cert.CheckSignature(algorithm, signed, signature) })
	if err == nil {
		return m.Root, nil
	} else if !errors.Is(err, errNoSigner) {
		return nil, fmt.Errorf("the %s is signed with %w", m.Root.Tag, err)
	}
	return nil, fmt.Errorf("the %s has a signature that does not verify with a valid certificate of the metadata", m.Root.Tag)
}

// signedQuery returns the parameters that are signed, in the sender's own
// escaping (SAML Bindings, 3.4.4.1). None of them is repeated.
func (m *Message) signedQuery() []byte {
	raw := map[string]string{}
	for pair := range strings.SplitSeq(m.rawQuery, "&") {
		name, value, _ := strings.Cut(pair, "=")
		name, _ = url.QueryUnescape(name) // the query has been parsed
		raw[name] = value
	}
	var signed []string
	for _, name := range []string{"SAMLRequest", "SAMLResponse", "RelayState", "SigAlg"} {
		if value, ok := raw[name]; ok {
			signed = append(signed, name+"="+value)
		}
	}
	return []byte(strings.Join(signed, "&"))
}
