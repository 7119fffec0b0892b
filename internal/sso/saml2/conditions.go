package saml2

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/beevik/etree"
)

// assertionChecks hold an assertion to SAML Profiles, section 4.1.4.
var assertionChecks = []check{
	func(e *exam) error { return checkVersion(e.assertion) },
	func(e *exam) error { return e.checkIssuer(e.assertion) },
	func(e *exam) error { return e.checkAge(e.assertion) },
	(*exam).complete, (*exam).confirmed, (*exam).inPeriod, (*exam).understood, (*exam).meantForUs, (*exam).readable,
}

func (e *exam) complete() error {
	if token(e.assertion, "ID") == "" {
		return errors.New("the assertion has no ID")
	}
	for _, tag := range []string{"Subject", "Conditions", "AuthnStatement"} {
		switch count := len(children(e.assertion, AssertionNS, tag)); {
		case count == 0:
			return fmt.Errorf("the assertion has no %s", tag)
		case count > 1 && tag != "AuthnStatement":
			return fmt.Errorf("the assertion repeats its %s", tag)
		}
	}
	return nil
}

// bearers returns the assertion's bearer confirmations.
func bearers(assertion *etree.Element) []*etree.Element {
	return slices.DeleteFunc(children(Descend(assertion, "Subject"), AssertionNS, "SubjectConfirmation"), func(el *etree.Element) bool {
		return token(el, "Method") != "urn:oasis:names:tc:SAML:2.0:cm:bearer"
	})
}

// One bearer confirmation must hold as a whole.
func (e *exam) confirmed() error {
	var first error
	for _, bearer := range bearers(e.assertion) {
		err := e.checkConfirmation(Descend(bearer, "SubjectConfirmationData"))
		if err == nil {
			return nil
		}
		first = cmp.Or(first, err)
	}
	return cmp.Or(first, errNoBearer)
}

var errNoBearer = errors.New("the assertion has no bearer SubjectConfirmation with NotOnOrAfter")

func (e *exam) checkConfirmation(data *etree.Element) error {
	switch {
	case token(data, "NotOnOrAfter") == "":
		return errNoBearer
	case token(data, "InResponseTo") != e.requestID:
		return errors.New("the assertion answers another request (InResponseTo)")
	case token(data, "Recipient") == "":
		return errors.New("the assertion has no Recipient")
	case token(data, "Recipient") != e.endpoint:
		return fmt.Errorf("the assertion has another Recipient than %s", cmp.Or(e.endpoint, "the Response's Destination"))
	}
	return e.checkPeriod(e.assertion, data)
}

func (e *exam) inPeriod() error {
	return e.checkPeriod(e.assertion, Descend(e.assertion, "Conditions"))
}

// OneTimeUse and ProxyRestriction do not stand in the way of a login. They limit
// what may be done with the assertion afterwards, which [Assertion.Reusable] tells.
func (e *exam) understood() error {
	conditions := Descend(e.assertion, "Conditions")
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
func (e *exam) meantForUs() error {
	restrictions := children(Descend(e.assertion, "Conditions"), AssertionNS, "AudienceRestriction")
	if len(restrictions) == 0 {
		return errors.New("the assertion has no Audience")
	}
	us := func(audience *etree.Element) bool { return e.EntityID != "" && tokenText(audience) == e.EntityID }
	for _, restriction := range restrictions {
		if !slices.ContainsFunc(children(restriction, AssertionNS, "Audience"), us) {
			return errors.New("the assertion is meant for another audience than this EntityID")
		}
	}
	return nil
}

func (e *exam) readable() (err error) {
	if e.summary, err = e.readAssertion(e.assertion, e.original); err == nil && e.summary.Login.NameID == "" {
		return errors.New("the assertion does not have a NameID")
	}
	return err
}
