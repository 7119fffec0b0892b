package resource_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop"
	"github.com/upvsauth/upvsauth/middleware/bearer/mtls"
	"github.com/upvsauth/upvsauth/middleware/bearer/resource"
)

func trusting(issuer string, bindings ...bearer.Binding) middleware.Authenticator {
	return testkit.Must(bearer.New(bearer.Config{Issuers: []bearer.Issuer{{URL: issuer, Audiences: []string{"a"}}}, Bindings: bindings}))
}

func TestIdentifierIsExactAndGivesThePath(t *testing.T) {
	const wellKnown = "https://API.example.sk/.well-known/oauth-protected-resource"
	list := []middleware.Authenticator{trusting("https://one.invalid")}
	for path, want := range map[string]string{"": "", "/": "", "/v1": "/v1", "/v1/": "/v1/", "/%C5%BE": "/%C5%BE"} {
		m, api := testkit.Must(resource.New(resource.Config{Identifier: "https://API.example.sk" + path, Authenticators: list})), testkit.NewAPI(t)
		api.Prepare(middleware.Config{Authenticators: list, ResourceMetadataURL: m.URL()}).Handle(m.Path(), m)
		api.Start()
		page := api.Get(m.Path(), "").Want(t, 200, "")
		if document := `{"resource":"https://API.example.sk` + path + `","authorization_servers":["https://one.invalid"],"bearer_methods_supported":["header"]}`; page.Body != document {
			t.Error(page.Body)
		}
		testkit.WantText(t, page.Header.Get("Content-Type")+page.Header.Get("Access-Control-Allow-Origin"), "application/json*")
		if got := api.Get("/", "").Header.Get("WWW-Authenticate"); got != `Bearer resource_metadata="`+wellKnown+want+`"` {
			t.Error(got)
		}
		testkit.NewBrowser(t).Post(api.URL+m.Path(), nil).Want(t, 405, "")
	}
}

func TestDocumentAndChallengesFollowTheAuthenticators(t *testing.T) {
	proofs := testkit.Must(dpop.New(dpop.Config{PublicURL: "https://api.example.sk", Required: true}))
	strict := trusting("https://one.invalid", proofs, testkit.Must(mtls.New(mtls.Config{})))
	for challenges, list := range map[int][]middleware.Authenticator{1: {strict, testkit.NewService(t).SSO}, 2: {strict, trusting("https://two.invalid")}} {
		m, api := testkit.Must(resource.New(resource.Config{Identifier: "https://api.example.sk", Authenticators: list, Name: "Odpad", Scopes: []string{"read"}})), testkit.NewAPI(t)
		api.Prepare(middleware.Config{Authenticators: list, ResourceMetadataURL: m.URL()}).Handle(m.Path(), m)
		api.Start()
		document := api.Get(m.Path(), "").Body
		testkit.WantText(t, document, `"resource_name":"Odpad"`, `"scopes_supported":["read"]`, `values_supported":["ES256",`, `certificate_bound_access_tokens":true`)
		if strings.Contains(document, "tokens_required") != (challenges == 1) || strings.Count(document, ".invalid") != challenges {
			t.Error(document)
		}
		if got := api.Get("/", "bad").Header.Get("WWW-Authenticate"); strings.Count(got, "resource_metadata=") != challenges {
			t.Error(got)
		}
	}
}

func serve(t *testing.T, list ...middleware.Authenticator) (address string) {
	m := testkit.Must(resource.New(resource.Config{Identifier: "https://api.example.sk", Authenticators: list}))
	server := httptest.NewServer(m)
	t.Cleanup(server.Close)
	return server.URL + m.Path()
}

func TestOnlyURLsAreListed(t *testing.T) {
	var named []middleware.Authenticator
	for _, name := range []string{"batch-jobs", "urn:example:jobs", "jobs.example.sk", "spiffe://example.sk/jobs", "https://jobs.invalid?a", "https://jobs.invalid#a"} {
		issuer := bearer.Issuer{URL: name, JWKSURL: "https://keys.invalid", Audiences: []string{"a"}}
		named = append(named, testkit.Must(bearer.New(bearer.Config{Issuers: []bearer.Issuer{issuer}})))
	}
	b := testkit.NewBrowser(t)
	testkit.WantNoText(t, b.Get(serve(t, named...)).Want(t, 200, "").Body, "authorization_servers")
	testkit.WantText(t, b.Get(serve(t, append(named, trusting("https://one.invalid/realm"))...)).Body, `"authorization_servers":["https://one.invalid/realm"]`)
}

func TestPageOfAnyOriginMayAddHeaders(t *testing.T) {
	preflight := testkit.Must(http.NewRequestWithContext(t.Context(), http.MethodOptions, serve(t, trusting("https://one.invalid")), nil))
	page := testkit.NewBrowser(t).Do(preflight, "Origin", "https://app.invalid", "Access-Control-Request-Method", "GET",
		"Access-Control-Request-Headers", "authorization,mcp-protocol-version").Want(t, 204, "")
	for name, want := range map[string]string{"Origin": "*", "Methods": "GET, HEAD, OPTIONS", "Headers": "authorization,mcp-protocol-version", "Credentials": ""} {
		if got := page.Header.Get("Access-Control-Allow-" + name); got != want {
			t.Errorf("%s: %q", name, got)
		}
	}
}

func TestConfigIsChecked(t *testing.T) {
	_, err := resource.New(resource.Config{Identifier: "https://api.example.sk#a"})
	testkit.WantError(t, err, "Identifier must have no", "Authenticators has none")
	_, err = middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{trusting("https://one.invalid")}, ResourceMetadataURL: "/path"})
	testkit.WantError(t, err, "ResourceMetadataURL is not")
}

func TestIssuersKeepTheirConfiguredOrder(t *testing.T) {
	t.Parallel()
	var issuers []bearer.Issuer
	for _, url := range []string{"https://c.invalid", "https://a.invalid", "https://d.invalid"} {
		issuers = append(issuers, bearer.Issuer{URL: url, Audiences: []string{"a"}})
	}
	address := serve(t, testkit.Must(bearer.New(bearer.Config{Issuers: issuers})), trusting("https://b.invalid"), trusting("https://a.invalid"))
	testkit.WantText(t, testkit.NewBrowser(t).Get(address).Body, `["https://c.invalid","https://a.invalid","https://d.invalid","https://b.invalid"]`)
}
