package config_test

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

const (
	withSessions = `public_url: https://app.example.sk
listen: 127.0.0.1:8080
upstream: http://127.0.0.1:3000
saml: {entity_id: "urn:test", idp_metadata: idp.xml, signing: {key: a.key, certificate: a.crt}}
`
	withIssuer = `bearer: {issuers: [{url: "https://issuer.invalid", audiences: [my-api]}]}
`
)

// samlFolder has the files of withSessions. Unlike folder, it sets no variable, so its tests can run in parallel.
func samlFolder(t *testing.T) string {
	dir := t.TempDir()
	testkit.WritePair(t, dir, "a")
	testkit.WriteFile(t, filepath.Join(dir, "idp.xml"), testkit.IdPEntity("idp").Metadata(saml2.IdP))
	return dir
}

var orderWarning = regexp.MustCompile(`^(.*)\. A framework may run a page`)

// weakerRoutes returns the first sentence of each warning about the order of routes.
func weakerRoutes(t *testing.T, dir, text string) string {
	t.Helper()
	f, err := load(t, dir, text)
	if err != nil {
		t.Fatalf("%v, in:\n%s", err, text)
	}
	var sentences []string
	for _, warning := range f.Warnings() {
		if match := orderWarning.FindStringSubmatch(warning); match != nil {
			sentences = append(sentences, match[1])
		}
	}
	return strings.Join(sentences, "; ")
}

func TestWhichGuardIsStricter(t *testing.T) {
	t.Parallel()
	dir := samlFolder(t)
	const anyone = "delegation: any, "
	for _, c := range []struct{ strict, weak, keys string }{
		{anyone, "access: public", "access"},
		{anyone, anyone + "access: optional", "access"},
		{"access: optional, delegation: self", anyone + "access: optional", "delegation"},
		{anyone + "credentials: session", anyone, "credentials"},
		{"delegation: self", "delegation: [0]", "delegation"},
		{"delegation: [self, 0]", "delegation: [1, 0]", "delegation"},
		{"delegation: [0, 1]", anyone, "delegation"},
		{anyone + "min_level: 1", anyone, "min_level"},
		{anyone + "min_level: 4", anyone + "min_level: 3", "min_level"},
		{anyone + "max_age: 90s", anyone + "max_age: 2m", "max_age"},
		{anyone + "subject_type: legal_person", anyone + "subject_type: [natural_person, legal_person]", "subject_type"},
		{anyone + "roles: [a, b, c]", anyone + "roles: b", "roles"},
		{anyone + "scopes: [a, b]", anyone + "scopes: b", "scopes"},
		{anyone + "attributes: {a: x}", anyone + "attributes: {a: [x, y]}", "attributes"},
		{anyone + "attributes: {a: x, b: x}", anyone + "attributes: {a: x}", "attributes"},
		{"delegation: self, min_level: 3", "delegation: [0]", "delegation, min_level"},
	} {
		const routes = withSessions + withIssuer + "routes: [{match: /page, %s}, {match: /, %s}]"
		if got := weakerRoutes(t, dir, fmt.Sprintf(routes, c.strict, c.weak)); got != `"/" is weaker than "/page" (`+c.keys+")" {
			t.Errorf("%s under %s gives %q", c.strict, c.weak, got)
		}
		if got := weakerRoutes(t, dir, fmt.Sprintf(routes, c.weak, c.strict)); got != "" {
			t.Errorf("%s under %s gives %q", c.weak, c.strict, got)
		}
	}
}

func TestWhereUnknownNamesFall(t *testing.T) {
	t.Parallel()
	dir := samlFolder(t)
	expand := strings.NewReplacer("STRICT", "delegation: self", "WEAK", "delegation: any", "PUBLIC", "access: public").Replace
	const clerk, level3 = "{match: /office/, WEAK, roles: clerk}, ", "{match: /consent, WEAK, min_level: 3}, "
	for routes, want := range map[string]string{
		`{match: /, STRICT}, {match: /static/, PUBLIC}, {match: "/{$}", WEAK}, {match: GET /a, WEAK}, {match: /consent, STRICT}`: "",
		`{match: /consent, STRICT}, {match: /static/, PUBLIC}`:                                                                   "",
		`{match: /, WEAK}, {match: "/s/{id}/", WEAK, subject: id}, {match: /a, WEAK, subject_from: {form: a}}`:                   "",
		`{match: /, WEAK}, {match: /a, WEAK, credentials: session, activity: false}`:                                             "",
		`{match: /, PUBLIC}, {match: /a, access: optional, STRICT}`:                                                              "",
		`{match: /, WEAK}, {match: /company/, STRICT}, {match: "/{$}", STRICT}`:                                                  `"/" is weaker than "/company/" (delegation), "/{$}" (delegation)`,
		`{match: /, STRICT}, {match: /static/, PUBLIC}, {match: /static/private/, STRICT}`:                                       `"/static/" is weaker than "/static/private/" (access)`,
		`{match: /, WEAK}, {match: /a/, STRICT}, {match: /a/b, STRICT}`:                                                          `"/" is weaker than "/a/" (delegation), "/a/b" (delegation)`,
		`{match: /a/close, STRICT}, {match: "/a/close/{id}", WEAK}`:                                                              `"/a/close/{id}" is weaker than "/a/close" (delegation)`,
		`{match: /consent, STRICT}, {match: "/{language}/{page}", WEAK}`:                                                         `"/{language}/{page}" is weaker than "/consent" (delegation)`,
		`{match: /, STRICT}, {match: GET /, WEAK}, {match: POST /consent, STRICT}`:                                               "",
		`{match: /, STRICT}, {match: GET /, WEAK}, {match: GET /report, STRICT}`:                                                 `"GET /" is weaker than "GET /report" (delegation)`,
		`{match: /, WEAK}, {match: GET /, STRICT}, {match: DELETE /a, STRICT}`:                                                   `"/" is weaker than "DELETE /a" (delegation)`,
		clerk + level3 + `{match: /, WEAK, min_level: 3}`:                                                                        `"/" is weaker than "/office/" (roles)`,
		clerk + level3 + `{match: /, WEAK, min_level: 3, roles: clerk}`:                                                          "",
	} {
		text := withSessions + "routes: [" + expand(routes) + "]\n"
		if got := weakerRoutes(t, dir, text); got != want {
			t.Errorf("%s gives %q; want %q", routes, got, want)
		}
		if got := weakerRoutes(t, dir, text+"service_checks_headers: true"); got != "" {
			t.Errorf("%s gives %q despite the key", routes, got)
		}
	}
}

func TestEverySampleHasTheSafeOrder(t *testing.T) {
	t.Parallel()
	dir, root := samlFolder(t), os.DirFS("../../../..")
	sample := regexp.MustCompile(`(?m)^(service_checks_headers: true\n)?routes:\n(  .*\n)+`)
	uncomment := strings.NewReplacer("\r\n", "\n", "//     ", "", "# - {", "- {").Replace
	for _, pattern := range []string{
		"README.md", "docs/*.md", "deploy/*.yaml", "deploy/*/*.yaml", "examples/*/*/gateway.yaml", "examples/php/*.php", "cmd/upvsauth/gateway.yaml.tmpl",
	} {
		found := 0
		for _, name := range testkit.Must(fs.Glob(root, pattern)) {
			for _, routes := range sample.FindAllString(uncomment(string(testkit.Must(fs.ReadFile(root, name)))), -1) {
				found++
				if got := weakerRoutes(t, dir, withSessions+withIssuer+routes); got != "" {
					t.Errorf("%s: %s", name, got)
				}
			}
		}
		if found == 0 {
			t.Errorf("%s has no routes", pattern)
		}
	}
}

// BenchmarkLoad reports how many times longer 4,000 routes take than 500, warnings included. Linear
// growth gives 8, and quadratic growth 64.
func BenchmarkLoad(b *testing.B) {
	dir := b.TempDir()
	timeOf := func(count int) time.Duration {
		var text strings.Builder
		text.WriteString("public_url: https://a.example\ninternal_listen: :1\n" + withIssuer + "routes:\n  - {match: /, delegation: any}\n")
		for i := range count / 4 {
			fmt.Fprintf(&text, `  - {match: /static%[1]d/, access: public}
  - {match: /forms/page%[1]d, delegation: [0]}
  - {match: DELETE /forms/page%[1]d, delegation: self}
  - {match: "/subjects/{id}/part%[1]d/", delegation: [0], subject: id}
`, i)
		}
		name := testkit.WriteFile(b, filepath.Join(dir, "g.yaml"), []byte(text.String()))
		start := time.Now()
		if len(testkit.Must(config.Load(name, nil)).Warnings()) == 0 {
			b.Fatal("there is no warning")
		}
		return time.Since(start)
	}
	var few, many time.Duration
	for b.Loop() {
		few += timeOf(500)
		many += timeOf(4000)
	}
	b.ReportMetric(float64(many)/float64(few), "x/8x-routes")
}
