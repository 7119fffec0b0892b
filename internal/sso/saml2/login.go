package saml2

import (
	"errors"

	"github.com/beevik/etree"
	"github.com/crewjam/saml"

	"github.com/upvsauth/upvsauth/claims"
)

// LevelClassPrefix followed by a level's number is ÚPVS's AuthnContextClassRef for that level.
const LevelClassPrefix = "urn:upvs:qaalevel:"

// AuthnRequest returns a signed request for a login. It asks for a minimum level only if level is a
// known one. force sets ForceAuthn.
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

// VerifyResponse verifies a Response to requestID that arrived at the URL acs. The caller must
// check for replay. If the Response is authentic and has a failure status, the error is a [Status].
func (p *Party) VerifyResponse(received *etree.Element, requestID, acs string) (*Assertion, error) {
	e := Exam{Party: p, Message: &Message{Root: received, POST: true}, Endpoint: acs, RequestID: requestID}
	if err := e.verify(ResponseChecks, AssertionChecks); err != nil {
		return nil, withUnverifiedStatus(err, received)
	}
	return e.content, nil
}

// ResponseChecks check a Response and extract its assertion, in order. VerifyResponse stops at the
// first fault, so it decrypts nothing until the Response's signature has been verified.
var ResponseChecks = []Check{
	(*Exam).checkOneAssertion,
	(*Exam).checkSchema,
	(*Exam).checkResponseSignature,
	(*Exam).openAssertion,
	(*Exam).checkAssertionSignature,
	(*Exam).checkMessageVersion,
	(*Exam).checkInResponseTo,
	(*Exam).checkDestination,
	(*Exam).checkMessageIssuer,
	(*Exam).checkMessageAge,
	(*Exam).checkStatus,
}

func (e *Exam) checkOneAssertion() error {
	if CountAssertions(e.Root) > 1 {
		return errors.New("the Response holds more than one assertion")
	}
	return nil
}

func (e *Exam) checkResponseSignature() error {
	if Signature(e.Root) == nil && Signature(Descend(e.Root, "Assertion")) != nil {
		return SignatureFault{errors.New("only the assertion is signed; the Response itself must be")}
	}
	return e.checkSignature()
}

// openAssertion sets Assertion and Original, and decrypts the assertion if it is encrypted.
func (e *Exam) openAssertion() (err error) {
	received := e.Message.Root
	encrypted := Descend(e.Root, "EncryptedAssertion")
	if encrypted == nil {
		e.Assertion = Descend(e.Root, "Assertion")
		e.Original = Descend(received, "Assertion")
		return nil
	}
	// Take the ciphertext from the signed content, but the namespaces from the message as it
	// arrived: canonicalization has dropped those that only the plaintext uses.
	e.Assertion, err = e.Decrypt(encrypted, Descend(received, "EncryptedAssertion"))
	e.Original = e.Assertion
	return err
}

// checkAssertionSignature verifies the assertion's own signature, if it has one. That signature is
// optional, because the Response's signature covers the assertion.
func (e *Exam) checkAssertionSignature() error {
	if Signature(e.Assertion) == nil {
		return nil
	}
	_, err := e.Verify(e.Original)
	return err
}

func (e *Exam) checkStatus() error {
	switch status := StatusOf(e.Root); {
	case status.Top != Success.Top:
		return status
	case Descend(e.Root, "Assertion") == nil && Descend(e.Root, "EncryptedAssertion") == nil:
		return errors.New("the Response has no assertion")
	}
	return nil
}

// CountAssertions counts the plain and encrypted assertions at any depth below el. It skips an
// assertion's Advice, which is never read.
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
