package dev

import (
	"errors"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// Findings is what [Examine] found. None of it is verified.
type Findings struct {
	Signature error          // of the outermost signature; nil if it verifies
	Faults    []error        // all others, in the order of the checks
	Assertion *etree.Element // in the clear; nil if there is none, or no key for it
	Logout    *saml2.Logout  // of a LogoutRequest
}

// Examine runs the same checks as a service does, but continues after a fault, and lists them all
// for a developer. It must never be used to authenticate anyone. The message is a Response, an
// Assertion, an AuthnRequest or either logout message. For XML that came without a binding, pass
// &Message{Root: root, POST: true}.
//
// The current time, the expected endpoint and the request ID are taken from the message itself, so
// an old captured message can pass. Without a Peer, Findings.Signature is never nil. Without
// DecryptionKeys, nothing is decrypted.
func Examine(p *saml2.Party, m *saml2.Message) Findings {
	party := *p // a copy, which is changed below
	root := m.Root
	e := &saml2.Exam{Party: &party, Message: m, Root: root, Endpoint: saml2.Token(root, "Destination"), RequestID: m.InResponseTo()}
	if issued, err := saml2.ParseTime(saml2.Token(root, "IssueInstant")); err == nil && !issued.IsZero() {
		party.Now = issued
	}
	if p.Peer == nil {
		party.Peer = &saml2.Entity{ID: saml2.TokenText(saml2.Descend(root, "Issuer")), RSA15: true}
	}

	var found Findings
	runAll := func(list []saml2.Check) {
		for _, check := range list {
			err := check(e)
			if fault, ok := errors.AsType[saml2.SignatureFault](err); ok {
				found.Signature = fault.Unwrap()
			} else if err != nil && (p.Peer != nil || !errors.Is(err, saml2.ErrUnknownSigner)) && !errors.Is(err, saml2.ErrNoKey) {
				found.Faults = append(found.Faults, err)
			}
		}
	}
	switch root.Tag {
	case "Response":
		runAll(saml2.ResponseChecks)
	case "Assertion":
		_, found.Signature = e.Verify(root)
		runAll([]saml2.Check{func(*saml2.Exam) error { return saml2.CheckSchema(root) }})
		data := saml2.Descend(root, "Subject", "SubjectConfirmation", "SubjectConfirmationData")
		e.Assertion, e.Original = root, root
		e.Endpoint = saml2.Token(data, "Recipient")
		e.RequestID = saml2.Token(data, "InResponseTo")
	case "LogoutRequest":
		runAll(saml2.LogoutRequestChecks)
	case "LogoutResponse":
		runAll(saml2.LogoutResponseChecks)
	default:
		runAll(saml2.RequestChecks)
	}
	if e.Assertion != nil {
		if party.EntityID == "" {
			party.EntityID = saml2.TokenText(saml2.Descend(e.Assertion, "Conditions", "AudienceRestriction", "Audience"))
		}
		runAll(saml2.AssertionChecks)
	}
	found.Assertion = e.Original
	found.Logout = e.Logout
	return found
}

// Signed reports whether the message has a signature, good or bad.
func Signed(m *saml2.Message) bool {
	_, inQuery := m.SigAlg()
	return inQuery || saml2.Signature(m.Root) != nil
}

// UsesSHA1 reports whether the message's signature is based on SHA-1.
func UsesSHA1(m *saml2.Message) bool {
	if algorithm, inQuery := m.SigAlg(); inQuery {
		return saml2.IsSHA1(algorithm)
	}
	return saml2.UsesSHA1(saml2.Signature(m.Root))
}
