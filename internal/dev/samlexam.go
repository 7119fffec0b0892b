package dev

import (
	"errors"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// Findings is what [Examine] found. None of it is verified.
type Findings struct {
	Signature error          // of the outermost signature; nil if it holds
	Faults    []error        // all others, in the order of the checks
	Assertion *etree.Element // in the clear; nil if there is none, or no key for it
	Logout    *saml2.Logout  // of a LogoutRequest
}

// Examine walks the checks that a service stops at, and lists every fault, for a
// developer: it must never authenticate anyone. The message is a Response, an
// Assertion, an AuthnRequest or either logout message; XML that came without a
// binding is &Message{Root: root, POST: true}.
//
// The message itself says when, where and to which request it was sent. Without a
// Peer, Signature is never nil; without DecryptionKeys, nothing is decrypted.
func Examine(p *saml2.Party, m *saml2.Message) Findings {
	party, root := *p, m.Root
	e := &saml2.Exam{Party: &party, Message: m, Root: root, Endpoint: saml2.Token(root, "Destination"), RequestID: m.InResponseTo()}
	if issued, err := saml2.ParseTime(saml2.Token(root, "IssueInstant")); err == nil && !issued.IsZero() {
		party.Now = issued
	}
	if p.Peer == nil {
		party.Peer = &saml2.Entity{ID: saml2.TokenText(saml2.Descend(root, "Issuer")), RSA15: true}
	}

	var found Findings
	walk := func(list []saml2.Check) {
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
		walk(saml2.ResponseChecks)
	case "Assertion":
		_, found.Signature = e.Verify(root)
		walk([]saml2.Check{func(*saml2.Exam) error { return saml2.CheckSchema(root) }})
		data := saml2.Descend(root, "Subject", "SubjectConfirmation", "SubjectConfirmationData")
		e.Assertion, e.Original, e.Endpoint, e.RequestID = root, root, saml2.Token(data, "Recipient"), saml2.Token(data, "InResponseTo")
	case "LogoutRequest":
		walk(saml2.LogoutRequestChecks)
	case "LogoutResponse":
		walk(saml2.LogoutResponseChecks)
	default:
		walk(saml2.RequestChecks)
	}
	if e.Assertion != nil {
		if party.EntityID == "" {
			party.EntityID = saml2.TokenText(saml2.Descend(e.Assertion, "Conditions", "AudienceRestriction", "Audience"))
		}
		walk(saml2.AssertionChecks)
	}
	found.Assertion, found.Logout = e.Original, e.Logout
	return found
}

// Signed reports whether the message has a signature, good or bad.
func Signed(m *saml2.Message) bool {
	_, inQuery := m.SigAlg()
	return inQuery || saml2.Signature(m.Root) != nil
}

// UsesSHA1 reports whether that signature is based on SHA-1.
func UsesSHA1(m *saml2.Message) bool {
	if algorithm, inQuery := m.SigAlg(); inQuery {
		return saml2.IsSHA1(algorithm)
	}
	return saml2.UsesSHA1(saml2.Signature(m.Root))
}
