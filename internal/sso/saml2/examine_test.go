package saml2_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

func drop(path string) func(*etree.Element) {
	return func(el *etree.Element) {
		found := el.FindElement(path)
		found.Parent().RemoveChild(found)
	}
}

func set(path, name, value string) func(*etree.Element) {
	return func(el *etree.Element) { el.FindElement(path).CreateAttr(name, value) }
}

func TestExamineListsEachFaultAndNoOther(t *testing.T) {
	t.Parallel()
	x := testkit.NewService(t).Answering("_r")
	for _, c := range []struct {
		edit func(*etree.Element)
		want string
	}{
		{func(*etree.Element) {}, ""},
		{drop("Issuer"), "the Response has no Issuer"},
		{func(r *etree.Element) { r.SelectElement("Issuer").SetText(" ") }, "the Response has no Issuer"},
		{set(".", "IssueInstant", ""), "the Response has no IssueInstant"},
		{set(".", "Destination", ""), "the Response has no Destination the assertion has another Recipient than the Response's Destination"},
		{drop(".//Conditions"), "the assertion has no Conditions the assertion has no Audience"},
		{func(r *etree.Element) { r.FindElement(".//Audience").SetText("") }, "the assertion is meant for another audience than this EntityID"},
		{func(r *etree.Element) { r.FindElement(".//NameID").Tag = "EncryptedID" }, ""},
	} {
		for _, peer := range []*saml2.Entity{testkit.IdPEntity("idp"), nil} {
			response := x.Response(saml2.Success, x.Unsigned(upvstest.Self()))
			c.edit(response)
			found := dev.Examine(&saml2.Party{Peer: peer, Now: x.Now}, &saml2.Message{Root: x.Signed(response), POST: true})
			if got := strings.Trim(fmt.Sprint(found.Faults), "[]"); !strings.HasPrefix(got, c.want) || peer != nil && got != c.want || (found.Signature == nil) != (peer != nil) {
				t.Errorf("got %q and %v, want %q", got, found.Signature, c.want)
			}
		}
	}

	// A day later and without metadata, a signature without KeyInfo is still no fault.
	response := x.Success(upvstest.Self())
	drop("Assertion/Signature/KeyInfo")(response)
	m := &saml2.Message{Root: response, POST: true}
	if found := dev.Examine(&saml2.Party{Now: x.Now.Add(24 * time.Hour)}, m); found.Faults != nil {
		t.Error(found.Faults)
	}
	stranger := &saml2.Party{Peer: testkit.IdPEntity("stranger")}
	testkit.WantText(t, fmt.Sprint(dev.Examine(stranger, &saml2.Message{Root: x.Success(upvstest.Self()), POST: true}).Faults), "Assertion is signed with a certificate that is not")
	testkit.WantText(t, fmt.Sprint(dev.Examine(&saml2.Party{EntityID: "https://other.example"}, m).Faults), "another audience")
}

func TestReadAssertion(t *testing.T) {
	t.Parallel()
	assertion := testkit.NewService(t).Answering("_r").Unsigned(upvstest.Self())
	assertion.FindElement(".//NameID").Tag = "EncryptedID"
	assertion.SelectElement("AttributeStatement").CreateElement("Attribute").CreateAttr("Name", "QAALevel") // of no namespace
	if levels := testkit.Must(saml2.ReadAssertion(assertion)).Attributes["QAALevel"]; len(levels) != 1 {
		t.Errorf("the levels are %q", levels)
	}
	assertion.CreateAttr("IssueInstant", "today")
	_, err := saml2.ReadAssertion(assertion)
	testkit.WantError(t, err, "not a time")
}
