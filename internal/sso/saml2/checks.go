package saml2

import (
	"fmt"

	"github.com/beevik/etree"
)

// Exam is one message under examination, and what is expected of it.
type Exam struct {
	*Party
	Message             *Message
	Endpoint, RequestID string

	// What the checks have opened so far. Once a signature has held, Root and
	// Assertion are signed content, and nothing else is read.
	Root, Assertion *etree.Element
	Original        *etree.Element // the assertion as it arrived or was decrypted
	Logout          *Logout
	summary         *Assertion
}

// A Check finds at most one fault. It must bear the faults of earlier ones,
// because the tool that explains a message goes on after them.
type Check func(*Exam) error

// verify stops at the first fault.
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

func (e *Exam) signed() error {
	signed, err := e.VerifyMessage(e.Message)
	if err != nil {
		return SignatureFault{err}
	}
	e.Root = signed
	return nil
}

// The message is taken as it arrived, because its signed content lacks the signature.
func (e *Exam) unambiguous() error { return CheckSchema(e.Message.Root) }

func (e *Exam) version() error { return checkVersion(e.Root) }
func (e *Exam) issuer() error  { return e.checkIssuer(e.Root) }
func (e *Exam) fresh() error   { return e.checkAge(e.Root) }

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

func (e *Exam) destination() error {
	switch destination := Token(e.Root, "Destination"); {
	case destination != e.Endpoint:
		return fmt.Errorf("the %s has another Destination than %s", e.Root.Tag, e.Endpoint)
	case destination == "":
		return fmt.Errorf("the %s has no Destination", e.Root.Tag)
	}
	return nil
}

func (e *Exam) answersRequest() error {
	switch id := Token(e.Root, "InResponseTo"); {
	case id == "":
		return fmt.Errorf("the %s is unsolicited: it has no InResponseTo", e.Root.Tag)
	case id != e.RequestID:
		return fmt.Errorf("the %s answers another request (InResponseTo)", e.Root.Tag)
	}
	return nil
}

func (e *Exam) hasID() error {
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

// RequestChecks are what any request must pass.
var RequestChecks = []Check{(*Exam).signed, (*Exam).version, (*Exam).hasID, (*Exam).destination, (*Exam).issuer, (*Exam).fresh}
