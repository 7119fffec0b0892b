package saml2_test

import (
	"crypto/rsa"
	"slices"
	"strings"
	"testing"

	"github.com/beevik/etree"
	"github.com/crewjam/saml/xmlenc"

	"github.com/upvsauth/upvsauth/internal/dev/samlidp"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

// receiver is the service's side of x.
func receiver(x *testkit.Exchange) *saml2.Party {
	key, _ := testkit.Key("sp-encryption").PrivateKey.(*rsa.PrivateKey)
	return &saml2.Party{EntityID: x.Peer.ID, Peer: testkit.IdPEntity("idp"), DecryptionKeys: []*rsa.PrivateKey{key}, Now: x.Now}
}

// encrypted returns el inside an element called tag.
func encrypted(el *etree.Element, tag string) *etree.Element {
	wrapper := testkit.Must(samlidp.Encrypt(saml2.Serialize(el), testkit.Key("sp-encryption").Leaf, xmlenc.OAEP()))
	wrapper.Tag = tag
	return wrapper
}

func encryptInPlace(el *etree.Element, tag string) {
	el.Parent().InsertChildAt(el.Index(), encrypted(el, tag))
	el.Parent().RemoveChild(el)
}

func double(el *etree.Element) { el.Parent().InsertChildAt(el.Index()+1, el.Copy()) }

// Each element of each message is doubled in turn. The message is signed after
// that, unless the element is part of its signature.
func TestOnlyWhatTheSchemasRepeatMayRepeat(t *testing.T) {
	t.Parallel()
	repeatable := strings.Fields(`SubjectConfirmation AudienceRestriction Audience AuthnStatement AttributeStatement Attribute
		EncryptedAttribute AttributeValue SessionIndex Transform X509Data X509Certificate EncryptedKey RetrievalMethod DataReference`)
	x := testkit.NewService(t).Answering("_r")
	us, to := receiver(x), saml2.Endpoint{Location: x.ACS}
	assertion := func() *etree.Element { return x.Assertion(x.Login, map[string][]string{"a": {"1"}}) }
	response := func(root *etree.Element) error { _, err := us.VerifyResponse(root, "_r", x.ACS); return err }
	sealed := func(el *etree.Element) *etree.Element {
		return x.Response(saml2.Success, testkit.Must(samlidp.Envelope(saml2.Serialize(el), testkit.Key("sp-encryption").Leaf)))
	}
	parts := assertion()
	encryptInPlace(parts.FindElement(".//NameID"), "EncryptedID")
	encryptInPlace(parts.FindElement(".//Attribute"), "EncryptedAttribute")

	for name, c := range map[string]struct {
		root   *etree.Element
		verify func(*etree.Element) error
	}{
		"a Response":            {x.Response(saml2.Success, assertion()), response},
		"an encrypted envelope": {sealed(assertion()), response},
		"encrypted parts":       {x.Response(saml2.Success, parts), response},
		"a decrypted assertion": {assertion(), func(el *etree.Element) error { return response(x.Signed(sealed(el))) }},
		"a LogoutRequest": {testkit.Receive(t, testkit.Must(x.LogoutRequest(to, "_l", x.Login, "")), "LogoutRequest").Root, func(root *etree.Element) error {
			_, err := us.VerifyLogoutRequest(&saml2.Message{Root: root, POST: true}, x.ACS)
			return err
		}},
		"a LogoutResponse": {testkit.Receive(t, testkit.Must(x.LogoutResponse(to, "_l", saml2.Status{Top: "Success", Second: "PartialLogout"}, "")), "LogoutResponse").Root, func(root *etree.Element) error {
			_, err := us.VerifyLogoutResponse(&saml2.Message{Root: root, POST: true}, "_l", x.ACS)
			return err
		}},
	} {
		t.Run(name, func(t *testing.T) {
			signed := x.Signed(c.root.Copy())
			testkit.Must(0, c.verify(signed))
			for i := range signed.FindElements(".//*") {
				root := signed.Copy()
				el := root.FindElements(".//*")[i]
				path := el.GetPath()
				if double(el); !strings.Contains(path, "/Signature") {
					drop("Signature")(root)
					x.Signed(root)
				}
				switch err := c.verify(root); {
				case el.Tag == "Reference":
					testkit.WantError(t, err, "that element alone")
				case el.Tag == "Transform":
					testkit.WantError(t, err, "does not verify")
				case slices.Contains(repeatable, el.Tag) != (err == nil), err != nil && !strings.Contains(err.Error(), "more than one"):
					t.Errorf("with two of %s: %v", path, err)
				}
			}
		})
	}
}

func TestNoElementMaySplitAText(t *testing.T) {
	t.Parallel()
	x := testkit.NewService(t).Answering("_r")
	split := func(el *etree.Element) { el.CreateElement("b").SetTail("more") }
	for _, tag := range []string{"Issuer", "Audience", "NameID"} {
		assertion := x.Assertion(x.Login, nil)
		testkit.Must(receiver(x).VerifyResponse(x.Wrap(assertion.Copy()), "_r", x.ACS))
		split(assertion.FindElement(".//" + tag))
		hidden := assertion.Copy()
		encryptInPlace(hidden.FindElement(".//NameID"), "EncryptedID")
		for _, content := range []*etree.Element{encrypted(assertion, "EncryptedAssertion"), assertion, hidden} {
			_, err := receiver(x).VerifyResponse(x.Wrap(content), "_r", x.ACS)
			testkit.WantError(t, err, "the "+tag+" holds an element")
		}
	}
	m := testkit.Receive(t, testkit.Must(x.LogoutRequest(saml2.Endpoint{Location: x.ACS}, "_l", x.Login, "")), "LogoutRequest")
	testkit.Must(receiver(x).VerifyLogoutRequest(m, x.ACS))
	split(m.Root.SelectElement("SessionIndex"))
	_, err := receiver(x).VerifyLogoutRequest(m, x.ACS)
	testkit.WantError(t, err, "the SessionIndex holds an element")
}
