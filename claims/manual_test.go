package claims_test

import (
	"maps"
	"slices"
	"strconv"
	"testing"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

const principalPage = "docs/reference/principal.md"

func TestManualListsTheLevels(t *testing.T) {
	var documented, actual []string
	for _, row := range testkit.Manual(t, principalPage).Section("Levels").Table(0) {
		for _, value := range testkit.CodeSpans(row[1]) {
			documented = append(documented, value+" means "+row[0])
		}
	}
	for value, level := range claims.DefaultLevels() {
		actual = append(actual, value+" means "+level.String())
	}
	testkit.WantDocumented(t, documented, actual)
}

func TestManualListsTheSubjectTypes(t *testing.T) {
	var documented, actual []string
	for _, row := range testkit.Manual(t, principalPage).Section("Subject types").Table(0) {
		documented = append(documented, row[0]+" "+row[1])
	}
	for name, number := range testkit.ParseSource(t, "claims/*.go").Constants("IdentityType") {
		actual = append(actual, "`"+name+"` `"+claims.IdentityType(testkit.Must(strconv.Atoi(number))).String()+"`")
	}
	testkit.WantDocumented(t, documented, actual)
}

func TestManualListsTheAttributesOfTheTestIdP(t *testing.T) {
	var needed, optional []string
	for name := range saml(nil) {
		if _, err := claims.FromSAML(saml(attributes{name: nil}), nil); err != nil {
			needed = append(needed, name)
		} else {
			optional = append(optional, name)
		}
	}
	section := testkit.Manual(t, principalPage).Section("Attributes")
	testkit.WantDocumented(t, section.Table(0).CodeSpans(0), needed)
	testkit.WantDocumented(t, section.Table(1).CodeSpans(0), optional)
}

func TestManualListsTheAttributesOfCapturedLogins(t *testing.T) {
	captured := map[string]bool{}
	for _, file := range []string{"assertion-self.xml", "assertion-statutory.xml", "assertion-delegated.xml", "assertion-2022-websso-intact.xml", "assertion-2018-as-kept-for-obo.xml"} {
		assertion := testkit.Must(saml2.ReadAssertion(testkit.Must(saml2.Parse(testkit.Capture(t, file)))))
		for _, name := range testkit.Must(assertion.Principal(nil)).AttributeNames() {
			captured[name] = true
		}
	}
	section := testkit.Manual(t, principalPage).Section("Attributes")
	documented := append(section.Table(0), section.Table(1)...).CodeSpans(0)
	documented = append(documented, "AuthResourceSubType") // only the login from 2018 has it without "Actor."
	testkit.WantDocumented(t, documented, slices.Collect(maps.Keys(captured)))
}
