package main

import (
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

const explained = `public_url: https://app.example.sk
internal_listen: 127.0.0.1:0
bearer: {issuers: [{url: "https://issuer.invalid", audiences: [my-api]}]}
routes:
  - {match: /app.js, access: public}
  - {match: /help, access: public}
  - {match: /help/, delegation: any}
  - {match: /app/, delegation: any}
  - {match: POST /consent, delegation: [0]}
  - {match: DELETE /consent, delegation: self, min_level: 3}
  - {match: "/subjects/{id}/", delegation: [0, 1], subject: id, credentials: token}
`

func TestExplain(t *testing.T) {
	t.Chdir(t.TempDir())
	testkit.WriteFile(t, "gateway.yaml", []byte(explained))
	explain := func(status int, args ...string) string {
		return strings.Join(strings.Fields(tool(t, status, "", append([]string{"gateway", "--explain"}, args...)...)), " ")
	}
	testkit.WantText(t, explain(0, "POST", "/consent?_method=delete"),
		"POST /consent plain route POST /consent", "DELETE /consent _method in the query route DELETE /consent",
		"access: required", "delegation: [0] route POST /consent delegation: self route DELETE /consent min_level: 3", "_method field in the body")
	testkit.WantText(t, explain(0, "GET https://app.example.sk/subjects/a%FF.json/"), `subject: id (a\xff)`, "credentials: [token]")
	testkit.WantText(t, explain(0, "GET", "/app.js"), "GET /app format no route, which does not count", "access: public route /app.js")
	testkit.WantText(t, explain(0, "POST", "/consent", "X-HTTP-Method-Override: PUT"), "PUT /consent method in a header no route", "404 not_found")
	testkit.WantText(t, explain(0, "GET", "/app/%2e%2e/a"), "400 ambiguous_request", "segment of dots")
	testkit.WantText(t, explain(2, "/consent"), "needs a method and a target")
	testkit.WantText(t, explain(2, "GET", "consent"), "begins with a slash")
	testkit.WantText(t, explain(2, "GET", "/a", "b"), "only headers")
	testkit.WantText(t, tool(t, 2, "", "gateway", "GET", "/a"), "too many arguments")
}

func TestCheckWarnsOfWhatItCannotSee(t *testing.T) {
	t.Chdir(t.TempDir())
	const crossing = `a POST that passes "POST /consent" can reach "DELETE /consent" if the service reads a _method field`
	testkit.WriteFile(t, "gateway.yaml", []byte(explained))
	testkit.WantText(t, tool(t, 0, "", "gateway", "--check"), crossing, `the public route "/help" needs a login`, "no fault")

	testkit.WriteFile(t, "gateway.yaml", []byte(explained+"listen: 127.0.0.1:0\nupstream: http://127.0.0.1:1\n"))
	testkit.WantNoText(t, tool(t, 0, "", "gateway", "--check"), "_method")
}

func TestCheckWarnsOfAWeakerRoot(t *testing.T) {
	t.Chdir(t.TempDir())
	const weakRoot = explained + "  - {match: /, delegation: any}\n"
	testkit.WriteFile(t, "gateway.yaml", []byte(weakRoot))
	testkit.WantText(t, tool(t, 0, "", "gateway", "--check"),
		`Warning: "/" is weaker than "POST /consent" (delegation), "DELETE /consent" (delegation, min_level), "/subjects/{id}/" (delegation).`, "Turn the routes round", "no fault")

	testkit.WriteFile(t, "gateway.yaml", []byte(weakRoot+"service_checks_headers: true\n"))
	testkit.WantNoText(t, tool(t, 0, "", "gateway", "--check"), "is weaker")
}
