package inspect

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// examine runs the library's checks as of the time when the message was issued, and reports its
// signature and every fault. peer is the sender, and may be nil.
func (r *Report) examine(m *saml2.Message, peer *saml2.Entity) dev.Findings {
	party := saml2.Party{Peer: peer, AllowSHA1: true, Now: r.options.Now, DecryptionKeys: r.options.DecryptionKeys}
	found := dev.Examine(&party, m)
	root := m.Root
	r.setSignatureStatus(m, peer, found.Signature)
	if !dev.Signed(m) && root.Tag != "Assertion" {
		r.depart("the %s itself is not signed", root.Tag)
	}
	if dev.UsesSHA1(m) {
		r.warn("the %s is signed with SHA-1, which needs AllowSHA1", root.Tag)
	}
	for _, fault := range found.Faults {
		if status, refused := errors.AsType[saml2.Status](fault); refused {
			r.depart("the IdP refused the login, with status %s", status.String())
		} else {
			r.depart("%v", fault)
		}
	}
	return found
}

// signature reports on the signature of a document that is not a protocol message, such as metadata.
func (r *Report) signature(root *etree.Element) {
	party := saml2.Party{Peer: cmp.Or(r.options.IdP, &saml2.Entity{}), AllowSHA1: true, Now: r.options.Now}
	_, err := party.Verify(root)
	r.setSignatureStatus(&saml2.Message{Root: root, POST: true}, r.options.IdP, err)
}

func (r *Report) setSignatureStatus(m *saml2.Message, peer *saml2.Entity, fault error) {
	root := m.Root
	switch {
	case peer == nil && !dev.Signed(m):
		r.Signature = Signature{absent, "the " + root.Tag + " is not signed"}
	case peer == nil:
		r.Signature = Signature{notChecked, "anyone could have written this; give --metadata to check"}
	case fault == nil:
		r.Signature = Signature{verified, "made by a certificate of " + peer.ID}
	default:
		r.Signature = Signature{failed, fault.Error()}
		if m.POST && strings.HasSuffix(r.Signature.Detail, "does not verify") && strings.HasPrefix(strings.TrimLeft(root.Text(), "\r"), "\n") {
			r.Signature.Detail += " (the XML is indented; if that was done after signing, inspect the original)"
		}
	}
}

func text(el *etree.Element) string {
	if el == nil {
		return ""
	}
	return strings.TrimSpace(el.Text())
}

func (r *Report) response(response *etree.Element) {
	r.Kind = "SAML response"
	assertion := r.examine(&saml2.Message{Root: response, POST: true}, r.options.IdP).Assertion
	r.fact("Status", saml2.StatusOf(response).String())
	r.fact("Message", text(saml2.Child(saml2.Child(response, saml2.ProtocolNS, "Status"), saml2.ProtocolNS, "StatusMessage")))
	r.fact("Issued", saml2.Attr(response, "IssueInstant"))
	r.fact("Destination", saml2.Attr(response, "Destination"))
	r.fact("Answers", saml2.Attr(response, "InResponseTo"))
	if encrypted := saml2.Descend(response, "EncryptedAssertion"); encrypted != nil {
		r.encryption(encrypted)
		r.original.decrypted = assertion != nil
	}
	r.original.assertion = assertion
	if assertion == nil {
		r.fact("Issuer", text(saml2.Descend(response, "Issuer")))
		return
	}
	if saml2.UsesSHA1(saml2.Signature(assertion)) {
		r.warn("the Assertion is signed with SHA-1, which needs AllowSHA1")
	}
	r.describe(assertion)
}

func (r *Report) encryption(encrypted *etree.Element) {
	var algorithms []string
	for _, method := range encrypted.FindElements(".//EncryptionMethod") {
		_, name, _ := strings.Cut(saml2.Attr(method, "Algorithm"), "#")
		algorithms = append(algorithms, name)
	}
	r.fact("Encryption", strings.Join(algorithms, ", "))
	if len(r.options.DecryptionKeys) == 0 {
		r.warn("the assertion is encrypted, and was not examined; give --key to read it")
	}
}

// assertion reports on an assertion that is not inside a Response.
func (r *Report) assertion(el *etree.Element) {
	r.examine(&saml2.Message{Root: el, POST: true}, r.options.IdP)
	r.describe(el)
}

// describe shows what an assertion says.
func (r *Report) describe(el *etree.Element) {
	if saml2.Signature(el) == nil {
		r.warn("the assertion has no signature of its own, although ÚPVS's have one")
	}
	data := saml2.Descend(el, "Subject", "SubjectConfirmation", "SubjectConfirmationData")
	r.fact("Issuer", text(saml2.Descend(el, "Issuer")))
	r.fact("Audience", text(saml2.Descend(el, "Conditions", "AudienceRestriction", "Audience")))
	r.fact("Recipient", saml2.Attr(data, "Recipient"))
	assertion, err := saml2.ReadAssertion(el)
	if err != nil {
		return // examine has reported the error
	}
	r.attributes(assertion)
	if assertion.Login.SessionIndex == "" {
		r.warn("there is no SessionIndex, so a logout ends every session of the NameID")
	}
	end, _ := saml2.ParseTime(cmp.Or(saml2.Attr(saml2.Descend(el, "Conditions"), "NotOnOrAfter"), saml2.Attr(data, "NotOnOrAfter")))
	r.date("the assertion", end)
	r.date("the session", assertion.SessionEnd)
	r.fact("Logged in", assertion.AuthTime.Format(time.RFC3339))

	p, err := assertion.Principal(nil)
	if err != nil {
		r.departAll(err)
		for _, name := range []string{"Actor.UPVSIdentityID", "Subject.UPVSIdentityID", "DelegationType", "QAALevel"} {
			r.fact(name, strings.Join(assertion.Attributes[name], ", "))
		}
		return
	}
	r.principal(p)
	class := text(saml2.Descend(el, "AuthnStatement", "AuthnContext", "AuthnContextClassRef"))
	if number, ok := strings.CutPrefix(class, saml2.LevelClassPrefix); ok && number != p.ACR {
		r.warn("the context class %s disagrees with QAALevel, which is what counts", class)
	}
}
