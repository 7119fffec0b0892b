package saml2

import (
	"errors"
	"fmt"

	"github.com/beevik/etree"
	"github.com/crewjam/saml"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/upvsauth/upvsauth/claims"
)

// LevelClassPrefix and a level's number make ÚPVS's context class.
const LevelClassPrefix = "urn:upvs:qaalevel:"

// AuthnRequest returns a signed request for a login. level may be unknown.
func (p *Party) AuthnRequest(to Endpoint, id, acs string, level claims.Level, force bool) (*Outgoing, error) {
	request := saml.AuthnRequest{
		ID: id, Version: "2.0", IssueInstant: p.Now.UTC(), Destination: to.Location, Issuer: p.Issuer(),
		AssertionConsumerServiceURL: acs,
		ProtocolBinding:             saml.HTTPPostBinding,
		NameIDPolicy:                &saml.NameIDPolicy{Format: new(string(saml.TransientNameIDFormat))},
	}
	if level.Known() {
		request.RequestedAuthnContext = &saml.RequestedAuthnContext{
			Comparison: "minimum", AuthnContextClassRefs: []string{LevelClassPrefix + level.String()},
		}
	}
	if force {
		request.ForceAuthn = &force
	}
	return p.Send(request.Element(), to.Location, to.POST, "")
}

// ParseResponse reads a Response that did not come over HTTP.
func ParseResponse(xml []byte) (*etree.Element, error) {
	root, err := parse(xml, false)
	if err == nil && !Is(root, ProtocolNS, "Response") {
		return nil, errors.New("the XML is not a SAML Response")
	}
	return root, err
}

// VerifyResponse checks a Response to requestID at the URL acs, except for
// replay. A verified refusal comes back as a [Status].
func (p *Party) VerifyResponse(received *etree.Element, requestID, acs string) (*Assertion, error) {
	response, err := p.OpenResponse(received)
	if err != nil {
		return nil, err
	}
	switch {
	case Attr(response, "InResponseTo") == "":
		return nil, ErrUnsolicited
	case Attr(response, "Destination") != acs:
		return nil, fmt.Errorf("the Response has another Destination than %s", acs)
	case Child(response, AssertionNS, "Issuer") == nil: // SAML Profiles, section 4.1.4.2
		return nil, errors.New("the Response has no Issuer")
	}

	// crewjam checks issuer, request, times, recipient, audience and conditions.
	checker, err := p.checker(acs)
	if err != nil {
		return nil, err
	}
	markVerified(checker, response)
	assertion, err := checker.ParseXMLResponse(Serialize(response), []string{requestID}, checker.AcsURL)
	if _, refused := errors.AsType[saml.ErrBadStatus](err); refused {
		return nil, StatusOf(response)
	}
	switch {
	case errors.Is(err, saml.ErrDestinationMismatch):
		return nil, fmt.Errorf("the assertion has another Recipient than %s", acs)
	case err != nil:
		return nil, explain("Response", err, "is malformed")
	case assertion.ID == "" || len(assertion.AuthnStatements) != 1 || assertion.Subject.NameID == nil || assertion.Subject.NameID.Value == "":
		return nil, errors.New("the assertion does not have an ID, a NameID and exactly one AuthnStatement")
	}
	return summarize(assertion), nil
}

// ErrUnsolicited refuses a login that this service did not ask for.
var ErrUnsolicited = errors.New("the Response is unsolicited: it has no InResponseTo")

// OpenResponse verifies the Response's own signature, and only then decrypts.
// It returns signed content alone, with the assertion, if any, in the clear.
func (p *Party) OpenResponse(received *etree.Element) (*etree.Element, error) {
	assertion := Child(received, AssertionNS, "Assertion")
	if Signature(received) == nil && Signature(assertion) != nil {
		return nil, errors.New("only the assertion is signed; the Response itself must be")
	}
	if CountAssertions(received) > 1 {
		return nil, errors.New("the Response holds more than one assertion")
	}
	response, err := p.Verify(received)
	if err != nil {
		return nil, err
	}

	if encrypted := Child(response, AssertionNS, "EncryptedAssertion"); encrypted != nil {
		// Canonicalization has dropped the namespaces that only the plaintext uses.
		if assertion, err = p.Decrypt(encrypted, Child(received, AssertionNS, "EncryptedAssertion")); err != nil {
			return nil, err
		}
		response.RemoveChild(encrypted)
		response.AddChild(assertion)
	}
	// The outer signature covers the assertion, but one of its own must hold too.
	if Signature(assertion) != nil {
		if _, err := p.Verify(assertion); err != nil {
			return nil, err
		}
	}
	return response, nil
}

// CountAssertions looks at every depth, except in an assertion's Advice, which
// is never read.
func CountAssertions(el *etree.Element) int {
	count := 0
	for _, child := range el.ChildElements() {
		if child.Tag == "Assertion" || child.Tag == "EncryptedAssertion" {
			count++
		}
		if child.Tag != "Advice" || el.Tag != "Assertion" {
			count += CountAssertions(child)
		}
	}
	return count
}

// markVerified hands crewjam the output of OpenResponse, and must see no other
// input. The real signature no longer fits a decrypted Response, so an empty one
// stands in for it.
func markVerified(checker *saml.ServiceProvider, response *etree.Element) {
	checker.SignatureVerifier = verifiedAlready{}
	signature := response.CreateElement("Signature")
	signature.CreateAttr("xmlns", signatureNS)
	signature.CreateElement("SignedInfo").CreateElement("Reference").CreateAttr("URI", "#"+Attr(response, "ID"))
}

type verifiedAlready struct{}

func (verifiedAlready) VerifySignature(*dsig.ValidationContext, *etree.Element) error { return nil }
