package websso_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

func TestUnsupportedAlgorithmsAreNamed(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	const pss = "http://www.w3.org/2007/05/xmldsig-more#sha256-rsa-MGF1"
	for algorithm, quoted := range map[string]string{
		pss: `"` + pss + `"`, "a\n" + strings.Repeat("b", 5000): `"a\n` + strings.Repeat("b", 78) + `"`,
	} {
		for _, tag := range []string{"SignatureMethod", "DigestMethod", "CanonicalizationMethod", "Transform"} {
			edit := func(root *etree.Element) { root.FindElement(".//"+tag).CreateAttr("Algorithm", algorithm) }
			cause := tag + " " + quoted + " is an unsupported algorithm"
			_, err := verify(t, s, tampered(func(_ *testkit.Exchange, r *etree.Element) { edit(r) }))
			testkit.WantError(t, err, "Response's signature", cause)
			m := logoutMessage(t, s, "LogoutRequest", true, func(*etree.Element) {})
			edit(m.Root)
			testkit.WantError(t, verifyLogout(s, m), cause)
		}
		good := testkit.Must(s.IdP(testkit.Key("idp")).LogoutRequest(saml2.Endpoint{Location: s.URL}, "_l", saml2.Login{NameID: "n"}, ""))
		changed := testkit.Must(url.Parse(good.URL)).Query()
		changed.Set("SigAlg", algorithm)
		m := testkit.Receive(t, &saml2.Outgoing{URL: s.URL + "?" + changed.Encode()}, "LogoutRequest")
		testkit.WantError(t, verifyLogout(s, m), "SigAlg "+quoted+" is an unsupported algorithm")
	}
}
