package config_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

func TestANameThatIsNotWhatItLooksLike(t *testing.T) {
	dir := folder(t)
	t.Setenv("TEST_LIST", "api,web")
	const comma = "has a comma, but is one text; write a list as [a, b]"
	for _, c := range [][3]string{
		{"POST /consent", "POST /con\u200Bsent", "22: routes[1].match has the character U+200B"},
		{"POST /consent", "POST /consent\u00AD", "22: routes[1].match has the character U+00AD"},
		{"POST /consent", "POST /consent\uFE0F", "22: routes[1].match has the character U+FE0F"},
		{"POST /consent", "POST /c\u043Ensent", "22: routes[1].match has the character U+043E"},
		{"POST /consent", "POST /\u0441onsent", "22: routes[1].match has the character U+0441"},
		{"POST /consent", "POST /my\u2013consent", "22: routes[1].match has the character U+2013"},
		{"POST /consent", "POST /my\u2215consent", "22: routes[1].match has the character U+2215"},
		{"min_level: 3", "roles: [head\u202Fclerk]", "22: routes[1].roles[0] has the character U+202F"},
		{"min_level: 3", `roles: ["a\bb"]`, "22: routes[1].roles[0] has the character U+0008"},
		{"min_level: 3", "attributes: {Actor\u200E.Email: a}", "22: routes[1].attributes has the character U+200E"},
		{"min_level: 3", "subject_from: {form: \u2060subject}", "22: routes[1].subject_from.form has the character U+2060"},
		{"[my-api]", "[my\u2011api]", "13: bearer.issuers[0].audiences[0] has the character U+2011"},
		{"[my-api]", "[a], levels: {gold\u200B: 4}", "13: bearer.issuers[0].levels has the character U+200B"},
		{"entity_id: https://app", "entity_id: \u200Bhttps://app", "8: saml.entity_id has the character U+200B"},

		{`{url: "https://issuer.invalid", audiences: [my-api]}`, "url: https://issuer.invalid\n      audiences: api, web", "14: bearer.issuers[0].audiences " + comma},
		{"[my-api]", "{env: TEST_LIST}", "13: bearer.issuers[0].audiences " + comma},
		{"subject: id", "roles: a,b", "25: routes[2].roles " + comma},
		{"subject: id", "scopes: read,write", "25: routes[2].scopes " + comma},
		{"subject: id", "attributes:\n      Status: A, B", "26: routes[2].attributes.Status " + comma},
		{"identity:", "identity:\n  attributes: Actor.Email, SubjectID", "19: identity.attributes " + comma},
		{"idp.xml", "idp.xml\n  clear_cookies: a, b", "10: saml.clear_cookies " + comma},
	} {
		_, err := load(t, dir, strings.Replace(valid, c[0], c[1], 1))
		if err == nil || !strings.Contains(err.Error(), c[2]) || strings.Contains(err.Error(), "\n") {
			t.Errorf("with %q: %v\nwant only %s", c[1], err, c[2])
		}
	}
}

func TestFileNamesAndTitlesAreTakenAsWritten(t *testing.T) {
	const name = "Dane 2024\u20132025"
	text := strings.Replace(valid, "bearer:", "audit_log: "+name+".log\nbearer:\n  resource: {name: "+name+"}", 1)
	if f := testkit.Must(load(t, folder(t), text)); f.Tokens.Resource.Name != name {
		t.Errorf("the name is %q", f.Tokens.Resource.Name)
	}
}

func TestAnOddNameCanBeMeant(t *testing.T) {
	dir := folder(t)
	t.Setenv("TEST_NAME", "CN=a,O=b")
	t.Setenv("TEST_DASH", "a\u2013b")
	for typed, want := range map[string]string{
		`["CN=a,O=b"]`: "CN=a,O=b", `"Firma, s.r.o."`: "Firma, s.r.o.", "[{env: TEST_NAME}]": "CN=a,O=b",
		"[!!str a\u2013b]": "a\u2013b", "{env: !!str TEST_DASH}": "a\u2013b",
		"[Poplatky \u2013 odpad]": "Poplatky \u2013 odpad", "[žiadosť/заява]": "žiadosť/заява",
	} {
		f := testkit.Must(load(t, dir, strings.Replace(valid, "[my-api]", typed, 1)))
		if got := f.Tokens.JWT.Issuers[0].Audiences; len(got) != 1 || got[0] != want {
			t.Errorf("%s gives %q", typed, got)
		}
	}
	for _, pattern := range []string{"/a%E2%80%8Bb", "!!str /a\u200Bb", "/заява"} {
		if _, err := load(t, dir, valid+fmt.Sprintf("  - {match: %s, access: public}", pattern)); err != nil {
			t.Error(err)
		}
	}
}
