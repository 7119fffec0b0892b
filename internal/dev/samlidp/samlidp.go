// Package samlidp builds the messages that only an identity provider sends, for
// package upvstest and for tests. The library itself never imports it.
package samlidp

import (
	"cmp"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/beevik/etree"
	"github.com/crewjam/saml"
	"github.com/crewjam/saml/xmlenc"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// lifetime is that of ÚPVS's assertions and sessions.
const lifetime = 20 * time.Minute

// Answer builds the identity provider's messages in answer to one AuthnRequest.
type Answer struct {
	*saml2.Party
	RequestID, ACS string
	AuthTime       time.Time // when the user authenticated, if the IdP reuses its session; zero means Party.Now
}

// NewLogin returns a transient NameID and a session index.
func (a Answer) NewLogin() saml2.Login {
	return saml2.Login{
		NameID: saml2.NewID(), Format: string(saml.TransientNameIDFormat),
		NameQualifier: a.EntityID, SPNameQualifier: a.Peer.ID, SessionIndex: saml2.NewID(),
	}
}

// Assertion returns an unsigned assertion in the shape of ÚPVS's.
func (a Answer) Assertion(login saml2.Login, attributes map[string][]string) *etree.Element {
	now := a.Now.UTC().Truncate(time.Second)
	end := now.Add(lifetime)
	var statement saml.AttributeStatement
	for _, name := range slices.Sorted(maps.Keys(attributes)) {
		attribute := saml.Attribute{Name: name, NameFormat: "urn:oasis:names:tc:SAML:2.0:attrname-format:basic"}
		for _, value := range attributes[name] {
			attribute.Values = append(attribute.Values, saml.AttributeValue{Type: "xs:string", Value: value})
		}
		statement.Attributes = append(statement.Attributes, attribute)
	}
	class := saml2.LevelClassPrefix
	if levels := attributes["QAALevel"]; len(levels) > 0 {
		class += levels[0]
	}
	assertion := saml.Assertion{
		ID: saml2.NewID(), Version: "2.0", IssueInstant: now, Issuer: *a.Issuer(),
		Subject: &saml.Subject{NameID: login.SAML(), SubjectConfirmations: []saml.SubjectConfirmation{{
			Method:                  "urn:oasis:names:tc:SAML:2.0:cm:bearer",
			SubjectConfirmationData: &saml.SubjectConfirmationData{InResponseTo: a.RequestID, NotOnOrAfter: end, Recipient: a.ACS},
		}}},
		Conditions: &saml.Conditions{NotBefore: now, NotOnOrAfter: end, AudienceRestrictions: []saml.AudienceRestriction{
			{Audience: saml.Audience{Value: a.Peer.ID}},
		}},
		AuthnStatements: []saml.AuthnStatement{{
			AuthnInstant: cmp.Or(a.AuthTime, now).UTC().Truncate(time.Second), SessionIndex: login.SessionIndex, SessionNotOnOrAfter: &end,
			AuthnContext: saml.AuthnContext{AuthnContextClassRef: &saml.AuthnContextClassRef{Value: class}},
		}},
		AttributeStatements: []saml.AttributeStatement{statement},
	}
	el := assertion.Element()
	// crewjam canonicalizes the element, which drops the declaration of xs, because only the values
	// of xsi:type use that prefix. Declare it again.
	for _, value := range el.FindElements(".//AttributeValue") {
		value.CreateAttr("xmlns:xs", "http://www.w3.org/2001/XMLSchema")
	}
	return el
}

// Response returns an unsigned Response around content, which may be empty.
func (a Answer) Response(status saml2.Status, content ...*etree.Element) *etree.Element {
	response := (&saml.Response{
		ID: saml2.NewID(), Version: "2.0", IssueInstant: a.Now.UTC(), Issuer: a.Issuer(),
		Destination: a.ACS, InResponseTo: a.RequestID, Status: status.SAML(),
	}).Element()
	for _, el := range content {
		response.AddChild(el)
	}
	return response
}

// AsListed returns an encrypter for the algorithms that ÚPVS's metadata lists: rsa-1_5 with
// AES-128-CBC.
func AsListed() xmlenc.RSA {
	encrypter := xmlenc.PKCS1v15()
	encrypter.BlockCipher = xmlenc.AES128CBC
	return encrypter
}

// Encrypt returns an EncryptedAssertion.
func Encrypt(assertion []byte, to *x509.Certificate, encrypter xmlenc.RSA) (*etree.Element, error) {
	data, err := encrypter.Encrypt(to, assertion, nil)
	if err != nil {
		return nil, fmt.Errorf("encrypting the assertion: %w", err)
	}
	data.CreateAttr("Type", "http://www.w3.org/2001/04/xmlenc#Element")
	encrypted := etree.NewElement("saml:EncryptedAssertion")
	encrypted.AddChild(data)
	return encrypted, nil
}

// Envelope returns an EncryptedAssertion as ÚPVS writes it: AES-256-CBC under
// rsa-1_5, with the key beside the data, where a RetrievalMethod names it.
func Envelope(assertion []byte, to *x509.Certificate) (*etree.Element, error) {
	encrypter := xmlenc.PKCS1v15()
	encrypter.BlockCipher = xmlenc.AES256CBC
	encrypted, err := Encrypt(assertion, to, encrypter)
	if err != nil {
		return nil, err
	}
	const encryptNS = "http://www.w3.org/2001/04/xmlenc#"
	data := encrypted.SelectElement("EncryptedData")
	key := data.FindElement("KeyInfo/EncryptedKey")
	dataID, keyID := saml2.NewID(), saml2.NewID()
	data.CreateAttr("Id", dataID)
	method := key.Parent().CreateElement("ds:RetrievalMethod")
	method.CreateAttr("Type", encryptNS+"EncryptedKey")
	method.CreateAttr("URI", "#"+keyID)
	encrypted.AddChild(key)
	key.CreateAttr("xmlns:xenc", encryptNS)
	key.CreateAttr("xmlns:ds", "http://www.w3.org/2000/09/xmldsig#")
	key.CreateAttr("Id", keyID)
	key.CreateElement("xenc:ReferenceList").CreateElement("xenc:DataReference").CreateAttr("URI", "#"+dataID)
	return encrypted, nil
}

// Request is a verified AuthnRequest.
type Request struct {
	ID, ACS string
	Class   string // the lowest context class asked for, if any
	Force   bool
}

// VerifyRequest checks, with crewjam's identity provider, that the peer signed
// m for endpoint, and that its metadata lists the ACS.
func VerifyRequest(p *saml2.Party, m *saml2.Message, endpoint string) (Request, error) {
	sso, err := url.Parse(endpoint)
	if err != nil {
		return Request{}, err
	}
	request, err := saml.NewIdpAuthnRequest(&saml.IdentityProvider{
		SSOURL: *sso, ServiceProviderProvider: peer{p.Peer}, WantAuthnRequestsSigned: true, Clock: dsig.NewFakeClockAt(p.Now),
	}, requestWithOnly(m))
	if err == nil {
		err = request.Validate()
	}
	const remedy = `; if the change is meant, register the service's metadata again`
	switch {
	case errors.Is(err, saml.ErrInvalidSignature):
		return Request{}, fmt.Errorf("the request is not signed with the signing certificate that %q registered. Check SigningKey%s (%w)", p.Peer.ID, remedy, err)
	case errors.Is(err, saml.ErrUnknownAssertionConsumerService):
		return Request{}, fmt.Errorf("the request asks for the ACS %q, but the metadata lists %q. Check BaseURL and Paths%s",
			saml2.Attr(m.Root, "AssertionConsumerServiceURL"), p.Peer.Login[0].Location, remedy)
	case err != nil:
		return Request{}, err
	}
	if request.ACSEndpoint == nil {
		return Request{}, errors.New("the service's metadata has no ACS with the POST binding")
	}
	r := Request{ID: request.Request.ID, ACS: request.ACSEndpoint.Location}
	r.Force = request.Request.ForceAuthn != nil && *request.Request.ForceAuthn
	if context := request.Request.RequestedAuthnContext; context != nil && len(context.AuthnContextClassRefs) > 0 {
		r.Class = context.AuthnContextClassRefs[0]
	}
	return r, nil
}

// requestWithOnly returns a request that holds m and nothing else, so that crewjam, which
// takes a whole request, cannot pick another message from it.
func requestWithOnly(m *saml2.Message) *http.Request {
	if !m.POST {
		return &http.Request{Method: http.MethodGet, URL: &url.URL{RawQuery: m.RawQuery}}
	}
	form := saml2.Post(m.Root, "", "").Form
	return &http.Request{Method: http.MethodPost, URL: &url.URL{}, Form: form, PostForm: form}
}

type peer struct{ *saml2.Entity }

func (p peer) GetServiceProvider(*http.Request, string) (*saml.EntityDescriptor, error) {
	var role saml.SPSSODescriptor
	role.KeyDescriptors = make([]saml.KeyDescriptor, len(p.Signing))
	for i, cert := range p.Signing {
		role.KeyDescriptors[i].KeyInfo.X509Data.X509Certificates = []saml.X509Certificate{{Data: base64.StdEncoding.EncodeToString(cert.Raw)}}
	}
	for i, acs := range p.Login {
		if acs.POST {
			role.AssertionConsumerServices = append(role.AssertionConsumerServices,
				saml.IndexedEndpoint{Binding: saml.HTTPPostBinding, Location: acs.Location, Index: i})
		}
	}
	return &saml.EntityDescriptor{EntityID: p.ID, SPSSODescriptors: []saml.SPSSODescriptor{role}}, nil
}
