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
	e := Exam{Party: p, Message: &Message{Root: received, POST: true}, Endpoint: acs, RequestID: requestID}
	if err := e.verify(ResponseChecks, AssertionChecks); err != nil {
		return nil, withClaimedStatus(err, received)
	}
	return e.summary, nil
}

// ResponseChecks open a Response. Nothing is decrypted before its signature holds.
var ResponseChecks = []Check{
	(*Exam).oneAssertion, (*Exam).unambiguous, (*Exam).responseSigned, (*Exam).openAssertion, (*Exam).assertionSigned,
	(*Exam).version, (*Exam).answersRequest, (*Exam).destination, (*Exam).issuer, (*Exam).fresh, (*Exam).succeeded,
}

func (e *Exam) oneAssertion() error {
	if CountAssertions(e.Root) > 1 {
		return errors.New("the Response holds more than one assertion")
	}
	return nil
}

func (e *Exam) responseSigned() error {
	if Signature(e.Root) == nil && Signature(Descend(e.Root, "Assertion")) != nil {
		return SignatureFault{errors.New("only the assertion is signed; the Response itself must be")}
	}
	return e.signed()
}

func (e *Exam) openAssertion() (err error) {
	received := e.Message.Root
	encrypted := Descend(e.Root, "EncryptedAssertion")
	if encrypted == nil {
		e.Assertion, e.Original = Descend(e.Root, "Assertion"), Descend(received, "Assertion")
		return nil
	}
	// Canonicalization has dropped the namespaces that only the plaintext uses.
	e.Assertion, err = e.Decrypt(encrypted, Descend(received, "EncryptedAssertion"))
	e.Original = e.Assertion
	return err
}

// The outer signature covers the assertion, but one of its own must hold too.
func (e *Exam) assertionSigned() error {
	if Signature(e.Assertion) == nil {
		return nil
	}
	_, err := e.Verify(e.Original)
	return err
}

func (e *Exam) succeeded() error {
	switch status := StatusOf(e.Root); {
	case status.Top != Success.Top:
		return status
	case Descend(e.Root, "Assertion") == nil && Descend(e.Root, "EncryptedAssertion") == nil:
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
