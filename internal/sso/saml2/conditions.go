package saml2

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/beevik/etree"
)

// AssertionChecks check an assertion against SAML Profiles, section 4.1.4.
var AssertionChecks = []Check{
	func(e *Exam) error { return checkVersion(e.Assertion) },
	func(e *Exam) error { return e.checkIssuer(e.Assertion) },
	func(e *Exam) error { return e.checkAge(e.Assertion) },
	(*Exam).checkRequiredParts,
	(*Exam).checkBearer,
	(*Exam).checkValidityPeriod,
	(*Exam).checkConditionsKnown,
	(*Exam).checkAudience,
	(*Exam).readContent,
}

func (e *Exam) checkRequiredParts() error {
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

// checkBearer requires one bearer SubjectConfirmation that passes every test by itself. Values from
// different confirmations are never combined.
func (e *Exam) checkBearer() error {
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

func (e *Exam) checkValidityPeriod() error {
	return e.checkPeriod(e.Assertion, Descend(e.Assertion, "Conditions"))
}

// checkConditionsKnown refuses a condition that we do not understand. OneTimeUse and
// ProxyRestriction are accepted, because they limit only what may be done with the assertion after
// the login. See [Assertion.Reusable].
func (e *Exam) checkConditionsKnown() error {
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

// checkAudience requires our EntityID in every AudienceRestriction (SAML Core, section 2.5.1.4).
func (e *Exam) checkAudience() error {
	restrictions := children(Descend(e.Assertion, "Conditions"), AssertionNS, "AudienceRestriction")
	if len(restrictions) == 0 {
		return errors.New("the assertion has no Audience")
	}
	isOurs := func(audience *etree.Element) bool { return e.EntityID != "" && TokenText(audience) == e.EntityID }
	for _, restriction := range restrictions {
		if !slices.ContainsFunc(children(restriction, AssertionNS, "Audience"), isOurs) {
			return errors.New("the assertion is meant for another audience than this EntityID")
		}
	}
	return nil
}

// readContent reads the assertion's values, which must include a NameID.
func (e *Exam) readContent() (err error) {
	e.content, err = e.readAssertion(e.Assertion, e.Original)
	if err == nil && e.content.Login.NameID == "" {
		return errors.New("the assertion does not have a NameID")
	}
	return err
}
