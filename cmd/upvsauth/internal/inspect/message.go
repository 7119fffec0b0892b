package inspect

import (
	"maps"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

func attr(el *etree.Element, name string) string { return strings.TrimSpace(saml2.Attr(el, name)) }

func lists(endpoints saml2.Endpoints, address string) bool {
	return slices.ContainsFunc(endpoints, func(e saml2.Endpoint) bool {
		return address != "" && (e.Location == address || e.ResponseLocation == address)
	})
}

// envelope checks and shows what an AuthnRequest and the logout messages share.
func (r *Report) envelope(m *saml2.Message, sender *saml2.Entity) dev.Findings {
	found := r.examine(m, sender)
	if sender == nil && dev.Signed(m) {
		r.Signature.Detail = "anyone could have written this; give its sender's --metadata to check"
	}
	if m.POST && !dev.Signed(m) {
		r.warn("the Redirect binding keeps the signature beside the message: if this came in a URL, give the whole URL")
	}
	r.fact("Issuer", text(saml2.Descend(m.Root, "Issuer")))
	r.fact("ID", attr(m.Root, "ID"))
	r.fact("Issued", attr(m.Root, "IssueInstant"))
	r.fact("Destination", attr(m.Root, "Destination"))
	if !m.POST {
		r.fact("Binding", "Redirect")
	}
	return found
}

func (r *Report) authnRequest(m *saml2.Message) {
	r.Kind = "SAML login request"
	idp := r.options.IdP
	service := r.options.Service
	root := m.Root
	r.envelope(m, service)
	acs := attr(root, "AssertionConsumerServiceURL")
	r.fact("Answer to", acs)
	r.fact("Forced", attr(root, "ForceAuthn"))
	r.fact("NameID format", attr(saml2.Child(root, saml2.ProtocolNS, "NameIDPolicy"), "Format"))
	if context := saml2.Child(root, saml2.ProtocolNS, "RequestedAuthnContext"); context != nil {
		for _, class := range context.ChildElements() {
			r.fact("Asks for", strings.TrimSpace(attr(context, "Comparison")+" "+text(class)))
		}
	}
	if idp != nil && !lists(idp.Login, attr(root, "Destination")) {
		r.depart("the Destination is not a SingleSignOnService of the IdP's metadata")
	}
	if service != nil && acs != "" && !lists(service.Login, acs) {
		r.depart("the AssertionConsumerServiceURL is not in the service's metadata")
	}
}

// sides works out who sent a logout message, since both the IdP and the service can. A result is nil
// if that party's metadata was not given.
func (r *Report) sides(root *etree.Element) (sender, receiver *saml2.Entity) {
	idp := r.options.IdP
	service := r.options.Service
	issued := func(e *saml2.Entity) bool { return e != nil && e.ID == text(saml2.Descend(root, "Issuer")) }
	receives := func(e *saml2.Entity) bool { return e != nil && lists(e.Logout, attr(root, "Destination")) }
	if !issued(idp) && (issued(service) || receives(idp) || idp == nil && !receives(service)) {
		return service, idp
	}
	return idp, service
}

func (r *Report) logout(m *saml2.Message) {
	root := m.Root
	sender, receiver := r.sides(root)
	found := r.envelope(m, sender)
	if receiver != nil && !lists(receiver.Logout, attr(root, "Destination")) {
		r.depart("the Destination is not a SingleLogoutService in the metadata of %s", receiver.ID)
	}
	if root.Tag == "LogoutResponse" {
		r.Kind = "SAML logout response"
		status := saml2.StatusOf(root)
		r.fact("Answers", m.InResponseTo())
		r.fact("Status", status.String())
		r.fact("Message", text(saml2.Child(saml2.Child(root, saml2.ProtocolNS, "Status"), saml2.ProtocolNS, "StatusMessage")))
		if status.Top != saml2.Success.Top {
			r.depart("the logout failed, with status %s", status.String())
		} else if status.Second == "PartialLogout" {
			r.warn("the logout did not reach every service")
		}
		return
	}
	r.Kind = "SAML logout request"
	r.fact("Reason", attr(root, "Reason"))
	if logout := found.Logout; logout != nil {
		r.fact("NameID", logout.NameID)
		r.fact("SessionIndex", strings.Join(logout.SessionIndexes, ", "))
		r.date("the request", logout.Until)
	}
}

// attributes adds an assertion's attributes to the report, but only on request, because they hold
// birth numbers.
func (r *Report) attributes(assertion *saml2.Assertion) {
	if r.options.Attributes {
		r.Attributes = assertion.Attributes
		r.fact("NameID", assertion.Login.NameID)
		r.fact("SessionIndex", assertion.Login.SessionIndex)
	}
}

func (r *Report) attributeRows(row func(name, value string)) {
	for _, name := range slices.Sorted(maps.Keys(r.Attributes)) {
		for _, value := range r.Attributes[name] {
			row("Attribute", name+" = "+value)
		}
	}
}
