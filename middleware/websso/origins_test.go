package websso_test

import (
	"net/http"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// Browsers write an origin in lower case, and without the scheme's usual port.
func TestOriginsAreComparedAsOrigins(t *testing.T) {
	t.Parallel()
	for base, trusted := range map[string]string{
		"https://api.example.sk":     "https://app.example.sk",
		"https://api.example.sk:443": "https://app.example.sk:443",
		"https://API.example.sk":     "https://App.Example.sk",
	} {
		s := testkit.NewService(t, func(c *websso.Config) { c.BaseURL, c.TrustedOrigins, c.CORS = base, []string{trusted}, true })
		b := testkit.NewBrowser(t)
		for referer, query := range map[string]string{"https://api.example.sk/form": "?return=%2Fform", "https://api.example.sk:8443/form": ""} {
			problem := b.Get(s.URL+"/api", "Accept", "", "Referer", referer).Want(t, 401, middleware.CodeUnauthenticated).Problem()
			if problem.LoginURL != base+"/saml/login"+query {
				t.Errorf("under %s, a script on %s gets %s", base, referer, problem.LoginURL)
			}
		}
		// A browser without Sec-Fetch-Site is judged by its Origin.
		for origin, status := range map[string]int{"https://api.example.sk": 303, "https://app.example.sk": 303, "https://app.example.sk:8443": 403} {
			page := b.Post(s.URL+"/saml/logout", nil, "Origin", origin, "Sec-Fetch-Site", "")
			shared := page.Header.Get("Access-Control-Allow-Origin") != ""
			if page.Status != status || shared != (origin == "https://app.example.sk") || status == http.StatusForbidden && page.Problem().Code != middleware.CodeCrossOrigin {
				t.Errorf("under %s, a logout from %s gets %d, and is shared: %t", base, origin, page.Status, shared)
			}
		}
	}
}
