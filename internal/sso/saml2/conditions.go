package saml2

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/beevik/etree"
)

// AssertionChecks hold an assertion to SAML Profiles, section 4.1.4.
var AssertionChecks = []Check{
	func(e *Exam) error { return checkVersion(e.Assertion) },
	func(e *Exam) error { return e.checkIssuer(e.Assertion) },
	func(e *Exam) error { return e.checkAge(e.Assertion) },
	(*Exam).complete, (*Exam).confirmed, (*Exam).inPeriod, (*Exam).understood, (*Exam).meantForUs, (*Exam).readable,
}

func (e *Exam) complete() error {
	if Token(e.Assertion, "ID") == "" {
		return errors.New("the assertion has no ID")
	}
	for _, tag := range []string{"Subject", "Conditions", "AuthnStatement"} {
		if Descend(e.Assertion, tag) == nil {
			return fmt.Errorf("the assertion has no %s", tag)
		}
	}
	return nil
}

// bearers returns the assertion's bearer confirmations.
func bearers(assertion *etree.Element) []*etree.Element {
	return slices.DeleteFunc(children(Descend(assertion, "Subject"), AssertionNS, "SubjectConfirmation"), func(el *etree.Element) bool {
		return Token(el, "Method") != "urn:oasis:names:tc:SAML:2.0:cm:bearer"
	})
}

// One bearer confirmation must hold as a whole.
func (e *Exam) confirmed() error {
	var first error
	for _, bearer := range bearers(e.Assertion) {
		err := e.checkConfirmation(Descend(bearer, "SubjectConfirmationData"))
		if err == nil {
			return nil
		}
		first = cmp.Or(first, err)
	}
	return cmp.Or(first, errNoBearer)
}

var errNoBearer = errors.New("the assertion has no bearer SubjectConfirmation with NotOnOrAfter")

func (e *Exam) checkConfirmation(data *etree.Element) error {
	switch {
	case Token(data, "NotOnOrAfter") == "":
		return errNoBearer
	case Token(data, "InResponseTo") != e.RequestID:
		return errors.New("the assertion answers another request (InResponseTo)")
	case Token(data, "Recipient") == "":
		return errors.New("the assertion has no Recipient")
	case Token(data, "Recipient") != e.Endpoint:
		return fmt.Errorf("the assertion has another Recipient than %s", cmp.Or(e.Endpoint, "the Response's Destination"))
	}
	return e.checkPeriod(e.Assertion, data)
}

func (e *Exam) inPeriod() error {
	return e.checkPeriod(e.Assertion, Descend(e.Assertion, "Conditions"))
}

// OneTimeUse and ProxyRestriction do not stand in the way of a login. They limit
// what may be done with the assertion afterwards, which [Assertion.Reusable] tells.
func (e *Exam) understood() error {
	conditions := Descend(e.Assertion, "Conditions")
	if conditions == nil {
		return nil
	}
	for _, el := range conditions.ChildElements() {
		if !Is(el, AssertionNS, "AudienceRestriction") && !Is(el, AssertionNS, "OneTimeUse") && !Is(el, AssertionNS, "ProxyRestriction") {
			return errors.New("the assertion has a condition that is not supported")
		}
	}
	return nil
}

// Each restriction must name us (SAML Core, section 2.5.1.4).
func (e *Exam) meantForUs() error {
	restrictions := children(Descend(e.Assertion, "Conditions"), AssertionNS, "AudienceRestriction")
	if len(restrictions) == 0 {
		return errors.New("the assertion has no Audience")
	}
	us := func(audience *etree.Element) bool { return e.EntityID != "" && TokenText(audience) == e.EntityID }
	for _, restriction := range restrictions {
		if !slices.ContainsFunc(children(restriction, AssertionNS, "Audience"), us) {
			return errors.New("the assertion is meant for another audience than this EntityID")
		}
	}
	return nil
}

func (e *Exam) readable() (err error) {
	if e.summary, err = e.readAssertion(e.Assertion, e.Original); err == nil && e.summary.Login.NameID == "" {
		return errors.New("the assertion does not have a NameID")
	}
	return err
}
