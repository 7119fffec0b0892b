package docs

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestChiGroupServesAnAppOnAnotherOrigin(t *testing.T) {
	t.Parallel()
	flat := strings.NewReplacer("\t", "", "\r", "").Replace
	_, section, _ := strings.Cut(pages()[recipes], "## An app on another origin")
	testkit.WantText(t, flat(string(testkit.Must(fs.ReadFile(root, "docs/guards_code_test.go")))), flat(blocks(section, "go")[0]))

	const app = "https://app.example.sk"
	s := testkit.NewService(t, func(c *websso.Config) {
		c.TrustedOrigins = []string{app}
		c.CORS = true
	})
	server := httptest.NewServer(routerForAnotherOrigin(s.SSO, s.Auth, func(http.ResponseWriter, *http.Request) {}))
	defer server.Close()
	loggedIn, _ := s.LogIn(upvstest.Self())
	anonymous := testkit.NewBrowser(t)
	for _, c := range []struct {
		browser              *testkit.Browser
		method, path, origin string
		status               int
	}{
		{anonymous, "OPTIONS", "/drafts", app, 200},
		{anonymous, "OPTIONS", "/saml/session", app, 200},
		{anonymous, "OPTIONS", "/drafts", "https://other.example.sk", 200},
		{anonymous, "PUT", "/drafts", app, 401},
		{loggedIn, "PUT", "/drafts", app, 200},
		{loggedIn, "PUT", "/drafts", "https://other.example.sk", 403},
		{loggedIn, "GET", "/unknown", app, 404},
	} {
		r := testkit.Must(http.NewRequestWithContext(t.Context(), c.method, server.URL+c.path, nil))
		r.Header.Set("Origin", c.origin)
		if c.method == http.MethodOptions {
			r.Header.Set("Access-Control-Request-Method", "PUT")
			r.Header.Set("Access-Control-Request-Headers", "content-type")
		}
		response, err := c.browser.Client.Do(r)
		if err != nil {
			t.Fatal(err)
		}
		_ = response.Body.Close()
		h := response.Header
		allowed := slices.Equal(h.Values("Access-Control-Allow-Origin"), []string{c.origin}) && h.Get("Access-Control-Allow-Credentials") == "true"
		if response.StatusCode != c.status || allowed != (c.origin == app) {
			t.Errorf("%s %s from %s: %d, %v", c.method, c.path, c.origin, response.StatusCode, h)
		}
	}
}
