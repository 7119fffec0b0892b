package saml2

import (
	"errors"

	"github.com/beevik/etree"
	"github.com/crewjam/saml"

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
	e := exam{Party: p, message: &Message{Root: received, POST: true}, endpoint: acs, requestID: requestID}
	if err := e.verify(responseChecks, assertionChecks); err != nil {
		return nil, withClaimedStatus(err, received)
	}
	return e.summary, nil
}

// responseChecks open a Response. Nothing is decrypted before its signature holds.
var responseChecks = []check{
	(*exam).oneAssertion, (*exam).responseSigned, (*exam).openAssertion, (*exam).assertionSigned,
	(*exam).version, (*exam).answersRequest, (*exam).destination, (*exam).issuer, (*exam).fresh, (*exam).succeeded,
}

func (e *exam) oneAssertion() error {
	if CountAssertions(e.root) > 1 {
		return errors.New("the Response holds more than one assertion")
	}
	return nil
}

func (e *exam) responseSigned() error {
	if Signature(e.root) == nil && Signature(Descend(e.root, "Assertion")) != nil {
		return signatureFault{errors.New("only the assertion is signed; the Response itself must be")}
	}
	return e.signed()
}

func (e *exam) openAssertion() (err error) {
	received := e.message.Root
	encrypted := Descend(e.root, "EncryptedAssertion")
	if encrypted == nil {
		e.assertion, e.original = Descend(e.root, "Assertion"), Descend(received, "Assertion")
		return nil
	}
	// Canonicalization has dropped the namespaces that only the plaintext uses.
	e.assertion, err = e.Decrypt(encrypted, Descend(received, "EncryptedAssertion"))
	e.original = e.assertion
	return err
}

// The outer signature covers the assertion, but one of its own must hold too.
func (e *exam) assertionSigned() error {
	if Signature(e.assertion) == nil {
		return nil
	}
	_, err := e.Verify(e.original)
	return err
}

func (e *exam) succeeded() error {
	switch status := StatusOf(e.root); {
	case status.Top != Success.Top:
		return status
	case Descend(e.root, "Assertion") == nil && Descend(e.root, "EncryptedAssertion") == nil:
		return errors.New("the Response has no assertion")
	}
	return nil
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
