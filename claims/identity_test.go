package claims_test

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestNumbersOfAMailbox(t *testing.T) {
	for mailbox, want := range map[string][3]string{ // company number, suffix, birth number
		"ico://sk/00000002":              {"00000002"},
		"ico://sk/0000000002":            {"0000000002"},
		"ico://sk/00000006_90001":        {"00000006", "90001"},
		"ICO://SK/00000002":              {"00000002"},
		"rc://sk/0000000001_vzorova_eva": {2: "0000000001"},
		"rc://sk/000000001_vzorova_eva":  {2: "000000001"},
		"rc://sk/00000001_vzorova_eva":   {},
		"rc://sk/00000000001_vzorova":    {},
		"rc://sk/00000x0001_vzorova":     {},
		"rc://cz/0000000001_vzorova":     {},
		"ico://cz/00000002":              {},
		"ico://sk/_90001":                {},
		"ico://sk/0000x002_1":            {},
		"tech://0000000001":              {},
		"":                               {},
	} {
		identity := claims.Identity{Mailbox: mailbox}
		number, suffix := identity.ICO()
		birth, ok := identity.BirthNumber()
		if got := [3]string{number, suffix, birth}; got != want || ok != (birth != "") {
			t.Errorf("%q gives %q, %v", mailbox, got, ok)
		}
	}
}

func TestIdentityTypes(t *testing.T) {
	for want, inputs := range map[claims.IdentityType][][]string{
		claims.NaturalPerson: {{"1"}, {" 1\n"}}, claims.LegalPerson: {{"2"}}, claims.TechnicalAccount: {{"3"}}, claims.PublicAuthority: {{"6"}},
		claims.UnknownType: {nil, {""}, {"4"}, {"7"}, {"0"}, {"-1"}, {"257"}, {"2x"}, {"2", "2"}},
	} {
		for _, values := range inputs {
			persona := upvstest.Technical()
			persona.Attributes = map[string][]string{"Subject.IdentityType": values}
			if p := persona.Principal(); p.SubjectType() != want || p.ActorType() != claims.TechnicalAccount {
				t.Errorf("%q gives %v, and the actor %v", values, p.SubjectType(), p.ActorType())
			}
		}
	}
	p := upvstest.Authority().Principal()
	printed := fmt.Sprintf("%v %+v %#v %s", p, p.Subject, p.Actor, testkit.Must(json.Marshal(p)))
	testkit.WantNoText(t, printed, "00000006", "90001", "0000000005", "authority", "natural")
}

func TestCapturedIdentities(t *testing.T) {
	for name, want := range map[string]string{
		"assertion-2017-sts-obo-authority.xml": "natural_person 7001011145 public_authority 42156424 90000",
		"assertion-2026-sts-tech.xml":          "technical_account  legal_person 83130041 ",
		"assertion-2022-websso-intact.xml":     "natural_person 8311577830 natural_person  ",
	} {
		assertion := testkit.Must(saml2.ReadAssertion(testkit.Must(saml2.Parse(testkit.Capture(t, name)))))
		p := testkit.Must(assertion.Principal(nil))
		birth, _ := p.Actor.BirthNumber()
		number, suffix := p.Subject.ICO()
		if got := fmt.Sprintf("%v %s %v %s %s", p.ActorType(), birth, p.SubjectType(), number, suffix); got != want {
			t.Errorf("%s gives %q", name, got)
		}
	}
}
