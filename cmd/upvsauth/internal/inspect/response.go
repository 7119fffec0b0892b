package inspect

import (
	"cmp"
	"crypto/rsa"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/internal/saml2"
)

// verify checks a signature at the time of the message, so that an old one can
// be examined too.
func (r *Report) verify(el *etree.Element) error {
	party := saml2.Party{Peer: r.options.IdP, AllowSHA1: true, Now: r.options.Now}
	if issued, err := saml2.ParseTime(saml2.Attr(el, "IssueInstant")); err == nil && !issued.IsZero() {
		party.Now = issued
	}
	_, err := party.Verify(el)
	return err
}

// signature reports on the root's own signature.
func (r *Report) signature(root *etree.Element) {
	switch {
	case saml2.Signature(root) == nil && r.options.IdP == nil:
		r.Signature = Signature{absent, "the " + root.Tag + " is not signed"}
	case r.options.IdP == nil:
		r.Signature = Signature{notChecked, "anyone could have written this; give --metadata to check"}
	default:
		r.Signature = Signature{verified, "made by a certificate of " + r.options.IdP.ID}
		if err := r.verify(root); err != nil {
			r.Signature = Signature{failed, err.Error()}
		}
		if strings.HasSuffix(r.Signature.Detail, "does not verify") && strings.HasPrefix(strings.TrimLeft(root.Text(), "\r"), "\n") {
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

// descend follows child elements of the assertion namespace.
func descend(el *etree.Element, tags ...string) *etree.Element {
	for _, tag := range tags {
		el = saml2.Child(el, saml2.AssertionNS, tag)
	}
	return el
}

// need shows a value, or reports that it is missing.
func (r *Report) need(label, value, missing string) {
	if r.fact(label, value); value == "" {
		r.depart("%s", missing)
	}
}

// common is what a Response and an assertion share.
func (r *Report) common(el *etree.Element) {
	if saml2.UsesSHA1(saml2.Signature(el)) {
		r.warn("the %s is signed with SHA-1, which needs AllowSHA1", el.Tag)
	}
	if saml2.Attr(el, "Version") != "2.0" {
		r.depart("the %s's Version is not 2.0", el.Tag)
	}
	switch issuer := text(descend(el, "Issuer")); {
	case issuer == "":
		r.depart("the %s has no Issuer", el.Tag)
	case r.options.IdP != nil && issuer != r.options.IdP.ID:
		r.depart("the %s's Issuer is not the metadata's entityID", el.Tag)
	}
}

func (r *Report) response(response *etree.Element) {
	r.Kind = "SAML response"
	if r.signature(response); saml2.Signature(response) == nil {
		r.depart("the Response itself is not signed")
	}
	r.common(response)
	status := saml2.StatusOf(response)
	r.fact("Status", status.String())
	r.fact("Message", text(saml2.Child(saml2.Child(response, saml2.ProtocolNS, "Status"), saml2.ProtocolNS, "StatusMessage")))
	r.fact("Issued", saml2.Attr(response, "IssueInstant"))
	r.need("Destination", saml2.Attr(response, "Destination"), "the Response has no Destination")
	r.need("Answers", saml2.Attr(response, "InResponseTo"), "the Response is unsolicited: it has no InResponseTo")
	if saml2.CountAssertions(response) > 1 {
		r.depart("the Response holds more than one assertion")
	}

	assertion := descend(response, "Assertion")
	switch encrypted := descend(response, "EncryptedAssertion"); {
	case status.Top != saml2.Success.Top:
		r.depart("the IdP refused the login, with status %s", status.String())
	case encrypted != nil:
		assertion = r.decrypt(encrypted)
	case assertion == nil:
		r.depart("the Response has no assertion")
	}
	if assertion == nil {
		r.fact("Issuer", text(descend(response, "Issuer")))
		return
	}
	if r.options.IdP != nil && saml2.Signature(assertion) != nil {
		if err := r.verify(assertion); err != nil {
			r.depart("%v", err)
		}
	}
	data := descend(assertion, "Subject", "SubjectConfirmation", "SubjectConfirmationData")
	if saml2.Attr(data, "Recipient") != saml2.Attr(response, "Destination") {
		r.depart("the assertion's Recipient is not the Response's Destination")
	}
	if saml2.Attr(data, "InResponseTo") != saml2.Attr(response, "InResponseTo") {
		r.depart("the assertion answers another request than the Response")
	}
	r.assertion(assertion)
}

func (r *Report) decrypt(encrypted *etree.Element) *etree.Element {
	var algorithms []string
	for _, method := range encrypted.FindElements(".//EncryptionMethod") {
		_, name, _ := strings.Cut(saml2.Attr(method, "Algorithm"), "#")
		algorithms = append(algorithms, name)
	}
	r.fact("Encryption", strings.Join(algorithms, ", "))
	if r.options.DecryptionKey == nil {
		r.warn("the assertion is encrypted, and was not examined; give --key to read it")
		return nil
	}
	party := saml2.Party{DecryptionKeys: []*rsa.PrivateKey{r.options.DecryptionKey}, Peer: cmp.Or(r.options.IdP, &saml2.Entity{RSA15: true})}
	assertion, err := party.Decrypt(encrypted, encrypted)
	r.departAll(err)
	return assertion
}

func (r *Report) assertion(el *etree.Element) {
	r.common(el)
	if saml2.Signature(el) == nil {
		r.warn("the assertion has no signature of its own, although ÚPVS's have one")
	}
	r.fact("Issuer", text(descend(el, "Issuer")))
	r.need("Audience", text(descend(el, "Conditions", "AudienceRestriction", "Audience")), "the assertion has no Audience")
	confirmation := descend(el, "Subject", "SubjectConfirmation")
	data := descend(confirmation, "SubjectConfirmationData")
	r.need("Recipient", saml2.Attr(data, "Recipient"), "the assertion has no Recipient")
	if saml2.Attr(confirmation, "Method") != "urn:oasis:names:tc:SAML:2.0:cm:bearer" || saml2.Attr(data, "NotOnOrAfter") == "" {
		r.depart("the assertion has no bearer SubjectConfirmation with NotOnOrAfter")
	}
	if len(el.SelectElements("AuthnStatement")) != 1 {
		r.depart("the assertion does not have exactly one AuthnStatement")
	}
	if descend(el, "Subject", "NameID") == nil && descend(el, "Subject", "EncryptedID") == nil {
		r.depart("the assertion has no NameID")
	}
	assertion, err := saml2.ReadAssertion(el)
	if err != nil {
		r.departAll(err)
		return
	}
	if assertion.Login.SessionIndex == "" {
		r.warn("there is no SessionIndex, so a logout ends every session of the NameID")
	}
	end, _ := saml2.ParseTime(cmp.Or(saml2.Attr(descend(el, "Conditions"), "NotOnOrAfter"), saml2.Attr(data, "NotOnOrAfter")))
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
	class := text(descend(el, "AuthnStatement", "AuthnContext", "AuthnContextClassRef"))
	if number, ok := strings.CutPrefix(class, saml2.LevelClassPrefix); ok && number != p.ACR {
		r.warn("the context class %s disagrees with QAALevel, which is what counts", class)
	}
}
