package saml2

import (
	"fmt"

	"github.com/beevik/etree"
)

// Exam is the state of one message's verification: the message, the values expected in it, and
// what the checks have extracted so far.
type Exam struct {
	*Party
	Message             *Message
	Endpoint, RequestID string // the expected Destination and InResponseTo

	// Once the message's signature is verified, Root and Assertion are the signed content, and
	// the checks take their values from those two.
	Root, Assertion *etree.Element
	// Original is the assertion as it arrived or was decrypted, before canonicalization. It is
	// used to verify the assertion's own signature and to supply namespaces for decryption, and
	// becomes [Assertion.Element].
	Original *etree.Element
	Logout   *Logout
	content  *Assertion
}

// A Check finds at most one fault. It must not assume that earlier checks have passed, because
// dev.Examine runs them all in order to list every fault.
type Check func(*Exam) error

// verify runs the checks in order, and stops at the first fault.
func (e *Exam) verify(lists ...[]Check) error {
	e.Root = e.Message.Root
	for _, list := range lists {
		for _, check := range list {
			if err := check(e); err != nil {
				return err
			}
		}
	}
	return nil
}

// SignatureFault is a fault of the outermost signature.
type SignatureFault struct{ error }

// Unwrap returns the cause.
func (f SignatureFault) Unwrap() error { return f.error }

// checkSignature verifies the message's signature, and replaces Root with the signed content.
func (e *Exam) checkSignature() error {
	signed, err := e.VerifyMessage(e.Message)
	if err != nil {
		return SignatureFault{err}
	}
	e.Root = signed
	return nil
}

// checkSchema checks the message as it arrived, because the signed content no longer has the
// Signature element, which must be checked too.
func (e *Exam) checkSchema() error { return CheckSchema(e.Message.Root) }

func (e *Exam) checkMessageVersion() error { return checkVersion(e.Root) }
func (e *Exam) checkMessageIssuer() error  { return e.checkIssuer(e.Root) }
func (e *Exam) checkMessageAge() error     { return e.checkAge(e.Root) }

func checkVersion(el *etree.Element) error {
	if Attr(el, "Version") != "2.0" {
		return fmt.Errorf("the %s's Version is not 2.0, and so not supported", noun(el))
	}
	return nil
}

func (e *Exam) checkIssuer(el *etree.Element) error {
	switch issuer := TokenText(Descend(el, "Issuer")); {
	case issuer == "":
		return fmt.Errorf("the %s has no Issuer", noun(el))
	case issuer != e.Peer.ID:
		return fmt.Errorf("the %s has another Issuer than the metadata's entityID", noun(el))
	}
	return nil
}

func (e *Exam) checkDestination() error {
	switch destination := Token(e.Root, "Destination"); {
	case destination != e.Endpoint:
		return fmt.Errorf("the %s has another Destination than %s", e.Root.Tag, e.Endpoint)
	case destination == "":
		return fmt.Errorf("the %s has no Destination", e.Root.Tag)
	}
	return nil
}

func (e *Exam) checkInResponseTo() error {
	switch id := Token(e.Root, "InResponseTo"); {
	case id == "":
		return fmt.Errorf("the %s is unsolicited: it has no InResponseTo", e.Root.Tag)
	case id != e.RequestID:
		return fmt.Errorf("the %s answers another request (InResponseTo)", e.Root.Tag)
	}
	return nil
}

func (e *Exam) checkID() error {
	if Token(e.Root, "ID") == "" {
		return fmt.Errorf("the %s has no ID", e.Root.Tag)
	}
	return nil
}

// noun names an element in an error.
func noun(el *etree.Element) string {
	if el.Tag == "Assertion" {
		return "assertion"
	}
	return el.Tag
}

// RequestChecks are the checks with which dev.Examine explains an AuthnRequest. Nothing is
// authenticated by them. A LogoutRequest has its own list, [LogoutRequestChecks].
var RequestChecks = []Check{(*Exam).checkSignature, (*Exam).checkMessageVersion, (*Exam).checkID, (*Exam).checkDestination, (*Exam).checkMessageIssuer, (*Exam).checkMessageAge}
