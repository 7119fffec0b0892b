package saml2

import (
	"fmt"

	"github.com/beevik/etree"
)

// exam is one message under examination, and what is expected of it.
type exam struct {
	*Party
	message             *Message
	endpoint, requestID string

	// What the checks have opened so far. Once a signature has held, root and
	// assertion are signed content, and nothing else is read.
	root, assertion *etree.Element
	original        *etree.Element // the assertion as it arrived or was decrypted
	summary         *Assertion
	logout          *Logout
}

// A check finds at most one fault. It must bear the faults of earlier ones,
// because [Party.Examine] goes on after them.
type check func(*exam) error

// verify stops at the first fault.
func (e *exam) verify(lists ...[]check) error {
	e.root = e.message.Root
	for _, list := range lists {
		for _, check := range list {
			if err := check(e); err != nil {
				return err
			}
		}
	}
	return nil
}

// signatureFault is a fault of the outermost signature.
type signatureFault struct{ error }

func (f signatureFault) Unwrap() error { return f.error }

func (e *exam) signed() error {
	signed, err := e.VerifyMessage(e.message)
	if err != nil {
		return signatureFault{err}
	}
	e.root = signed
	return nil
}

func (e *exam) version() error { return checkVersion(e.root) }
func (e *exam) issuer() error  { return e.checkIssuer(e.root) }
func (e *exam) fresh() error   { return e.checkAge(e.root) }

func checkVersion(el *etree.Element) error {
	if Attr(el, "Version") != "2.0" {
		return fmt.Errorf("the %s's Version is not 2.0, and so not supported", noun(el))
	}
	return nil
}

func (e *exam) checkIssuer(el *etree.Element) error {
	switch issuers := children(el, AssertionNS, "Issuer"); {
	case len(issuers) == 0 || tokenText(issuers[0]) == "":
		return fmt.Errorf("the %s has no Issuer", noun(el))
	case len(issuers) > 1 || tokenText(issuers[0]) != e.Peer.ID:
		return fmt.Errorf("the %s has another Issuer than the metadata's entityID", noun(el))
	}
	return nil
}

func (e *exam) destination() error {
	switch destination := token(e.root, "Destination"); {
	case destination != e.endpoint:
		return fmt.Errorf("the %s has another Destination than %s", e.root.Tag, e.endpoint)
	case destination == "":
		return fmt.Errorf("the %s has no Destination", e.root.Tag)
	}
	return nil
}

func (e *exam) answersRequest() error {
	switch id := token(e.root, "InResponseTo"); {
	case id == "":
		return fmt.Errorf("the %s is unsolicited: it has no InResponseTo", e.root.Tag)
	case id != e.requestID:
		return fmt.Errorf("the %s answers another request (InResponseTo)", e.root.Tag)
	}
	return nil
}

func (e *exam) hasID() error {
	if token(e.root, "ID") == "" {
		return fmt.Errorf("the %s has no ID", e.root.Tag)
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

// requestChecks are what any request must pass.
var requestChecks = []check{(*exam).signed, (*exam).version, (*exam).hasID, (*exam).destination, (*exam).issuer, (*exam).fresh}
