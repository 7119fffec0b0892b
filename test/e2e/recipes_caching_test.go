package e2e

import (
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

func wantCaching(t *testing.T, what string, page testkit.Page, want string) {
	t.Helper()
	if got := strings.Join(page.Header["Cache-Control"], " + "); got != want {
		t.Errorf("%s: Cache-Control is %q, want %q", what, got, want)
	}
}

func TestOnlyASessionsAnswerWithoutCacheControlGetsNoStore(t *testing.T) {
	for _, way := range ways {
		t.Run(way, func(t *testing.T) {
			port, _ := startPHP(t, way)
			f, added := startFront(t, way, port, ""), "no-store"
			if strings.HasPrefix(way, "traefik") { // the manual names this gap
				added = ""
			}
			self := f.logIn("self")
			wantCaching(t, "a session", f.raw("GET /page", self).Want(t, 200, ""), added)
			wantCaching(t, "the service's own", f.raw("GET /page?cached", self).Want(t, 200, ""), "max-age=5")
			wantCaching(t, "a public route", f.raw("GET /public/", self, "Default-Cache-Control: no-store").Want(t, 200, ""), "")
			wantCaching(t, "a refusal", f.raw("GET /page").Want(t, 401, "unauthenticated"), "no-store")

			f = startFrontWith(t, way, port, strings.Replace(gatewayConfig, "saml: {", "saml: {allow_caching: true, ", 1), "--test-idp", "--test-idp-port", testkit.Port(t))
			wantCaching(t, "allow_caching", f.raw("GET /page", f.logIn("self")).Want(t, 200, ""), "")
		})
	}
}

func TestNginxDoesNotJoinNoStoreWithASitesOwn(t *testing.T) {
	port, _ := startPHP(t, "nginx-fpm")
	f := startBehind(t, "nginx-fpm", port, gatewayConfig)
	const file = " alias /var/www/html/office/note.txt; }"
	f.startProxy(withLocations(recipe("nginx-fpm"),
		"location = /expires { expires 5s;"+file+"location = /added { add_header Cache-Control private;"+file))
	self := f.logIn("self")
	for path, want := range map[string]string{"/office/note.txt": "no-store", "/expires": "max-age=5", "/added": "private"} {
		wantCaching(t, path, f.raw("GET "+path, self).Want(t, 200, ""), want)
	}
}
