package saml2_test

import (
	"testing"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

func TestReusable(t *testing.T) {
	t.Parallel()
	for conditions, want := range map[string]bool{
		``:                              true,
		`<OneTimeUse/>`:                 false,
		`<OneTimeUse xmlns="other"/>`:   true,
		`<ProxyRestriction/>`:           true,
		`<ProxyRestriction Count="1"/>`: true,
		`<ProxyRestriction Count="99999999999999999999"/>`:           true,
		`<ProxyRestriction Count="0"/>`:                              false,
		`<ProxyRestriction Count=" +00 "/>`:                          false,
		`<ProxyRestriction Count="none"/>`:                           false,
		`<ProxyRestriction Count="1"/><ProxyRestriction Count="0"/>`: false,
	} {
		read := func(xml []byte) *saml2.Assertion {
			return testkit.Must(saml2.ReadAssertion(testkit.Must(saml2.Parse(xml))))
		}
		fresh := read([]byte(`<Assertion xmlns="` + saml2.AssertionNS + `"><Conditions>` + conditions + `</Conditions></Assertion>`))
		if stored := read(new(saml2.Party).StandAlone(fresh)); fresh.Reusable() != want || stored.Reusable() != want {
			t.Errorf("%s: want %v", conditions, want)
		}
	}
}
