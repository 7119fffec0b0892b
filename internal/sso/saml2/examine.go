package saml2

import (
	"errors"

	"github.com/beevik/etree"
)

// Findings is what [Party.Examine] found. None of it is verified.
type Findings struct {
	Signature error          // of the outermost signature; nil if it holds
	Faults    []error        // all others, in the order of the checks
	Assertion *etree.Element // in the clear; nil if there is none, or no key for it
	Logout    *Logout        // of a LogoutRequest
}

// Examine walks the checks that a service stops at, and lists every fault, for a
// developer: it must never authenticate anyone. The message is a Response, an
// Assertion, an AuthnRequest or either logout message; XML that came without a
// binding is &Message{Root: root, POST: true}.
//
// The message itself says when, where and to which request it was sent. Without a
// Peer, Signature is never nil; without DecryptionKeys, nothing is decrypted.
func (p *Party) Examine(m *Message) Findings {
	party, root := *p, m.Root
	e := &exam{Party: &party, message: m, root: root, endpoint: token(root, "Destination"), requestID: m.InResponseTo()}
	if issued, err := instant(root, "IssueInstant"); err == nil && !issued.IsZero() {
		party.Now = issued
	}
	if p.Peer == nil {
		party.Peer = &Entity{ID: tokenText(Child(root, AssertionNS, "Issuer")), RSA15: true}
	}

	var found Findings
	walk := func(list []check) {
		for _, check := range list {
			err := check(e)
			if fault, ok := errors.AsType[signatureFault](err); ok {
				found.Signature = fault.error
			} else if err != nil && (p.Peer != nil || !errors.Is(err, errUnknownSigner)) && !errors.Is(err, errNoKey) {
				found.Faults = append(found.Faults, err)
			}
		}
	}
	switch root.Tag {
	case "Response":
		walk(responseChecks)
	case "Assertion":
		_, found.Signature = e.Verify(root)
		data := Descend(root, "Subject", "SubjectConfirmation", "SubjectConfirmationData")
		e.assertion, e.original, e.endpoint, e.requestID = root, root, token(data, "Recipient"), token(data, "InResponseTo")
	case "LogoutRequest":
		walk(logoutRequestChecks)
	case "LogoutResponse":
		walk(logoutResponseChecks)
	default:
		walk(requestChecks)
	}
	if e.assertion != nil {
		if party.EntityID == "" {
			party.EntityID = tokenText(Descend(e.assertion, "Conditions", "AudienceRestriction", "Audience"))
		}
		walk(assertionChecks)
	}
	found.Assertion, found.Logout = e.original, e.logout
	return found
}
