package websso_test

import (
	"crypto"
	"crypto/rand"
	"crypto/x509"
	"math/big"
	"testing"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// reissued returns a new certificate for the IdP's key, with dates in days from today.
func reissued(from, to int) *x509.Certificate {
	key, _ := testkit.Key("idp").PrivateKey.(crypto.Signer)
	template := &x509.Certificate{SerialNumber: big.NewInt(2), NotBefore: testkit.Epoch.AddDate(0, 0, from), NotAfter: testkit.Epoch.AddDate(0, 0, to)}
	return testkit.Must(x509.ParseCertificate(testkit.Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))))
}

// The IdP always shows a fresh certificate that the metadata does not have.
func TestTrustIsInTheKeyAndTheMetadatasDates(t *testing.T) {
	t.Parallel()
	type certs = []*x509.Certificate
	old, current, coming, other := reissued(-9, -1), reissued(-1, 9), reissued(1, 9), testkit.Key("a").Leaf
	for name, c := range map[string]struct {
		listed certs
		allow  bool
		cause  string
	}{
		"renewed":                  {certs{other, current}, false, ""},
		"expired":                  {certs{old, other}, false, "to 2026-05-31; load new metadata, or set AllowExpiredCertificates"},
		"expired and allowed":      {certs{old}, true, ""},
		"expired beside renewed":   {certs{old, current}, false, ""},
		"not yet valid":            {certs{coming}, true, "valid only from 2026-06-02"},
		"another key, and allowed": {certs{other}, true, "the metadata"},
	} {
		t.Run(name, func(t *testing.T) {
			entity := testkit.IdPEntity("idp")
			entity.Signing = c.listed
			s := testkit.NewService(t, func(config *websso.Config) {
				config.IdPMetadata, config.AllowExpiredCertificates = entity.Metadata(saml2.IdP), c.allow
			})
			x := s.Answering("_r")
			x.Certificate = reissued(0, 99)
			for _, err := range verdicts(t, s, x) {
				wantVerdict(t, err, c.cause)
			}
			x.Key = asStranger(s, x).Key
			for _, err := range verdicts(t, s, x) {
				if err == nil {
					t.Error("a stranger's signature passes")
				}
			}
			if err := s.SSO.Ready(t.Context()); c.cause == "" && err != nil {
				t.Errorf("logins work, but %v", err)
			}
		})
	}
}

// What lies in a signature is not signed, nor is a namespace that nothing uses.
func TestVerifyReturnsOnlyWhatWasDigested(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	response := s.Answering("_r").Success(upvstest.Self())
	saml2.Signature(response).CreateElement("ds:Object").SetText("smuggled")
	response.CreateAttr("xmlns:smuggled", "urn:example")
	signed := string(saml2.Serialize(testkit.Must(ourSide(s).Verify(response))))
	testkit.WantNoText(t, signed, "smuggled")
	testkit.WantText(t, signed, "QAALevel")
}

// The parts are put in after signing: goxmldsig can no more write them than read them.
func TestUnsupportedSignaturesAreNamed(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	inclusive := func(path, prefixes string) func(*etree.Element) {
		return func(root *etree.Element) {
			el := root.FindElement(path).CreateElement("InclusiveNamespaces")
			el.CreateAttr("xmlns", "http://www.w3.org/2001/10/xml-exc-c14n#")
			el.CreateAttr("PrefixList", prefixes)
		}
	}
	for cause, edit := range map[string]func(*etree.Element){
		"InclusiveNamespaces on its CanonicalizationMethod is not supported": inclusive(".//CanonicalizationMethod", "saml"),
		"#default in its InclusiveNamespaces is not supported":               inclusive(".//Transform[2]", "xs #default"),
		"a space or a tab in its DigestValue is not supported":               setText(".//DigestValue", "AAAA AAAA"),
	} {
		_, err := verify(t, s, tampered(func(_ *testkit.Exchange, r *etree.Element) { edit(r) }))
		testkit.WantError(t, err, "Response's signature does not verify: "+cause)
		_, err = verify(t, s, wrappedWith(edit))
		testkit.WantError(t, err, "Assertion's signature does not verify: "+cause)
		m := logoutMessage(t, s, "LogoutRequest", true, func(*etree.Element) {})
		edit(m.Root)
		testkit.WantError(t, verifyLogout(s, m), cause)
	}
}
