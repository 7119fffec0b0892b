package e2e

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

func write(t *testing.T, dir, name string, data []byte) string {
	t.Helper()
	return testkit.WriteFile(t, filepath.Join(dir, name), data)
}

func realClock(c *websso.Config) { c.Now = time.Now }

// serveSimpleSAMLphp returns the URL, on localhost, of an IdP with which the service is registered.
func serveSimpleSAMLphp(t *testing.T, binding string, service websso.Config, env ...string) string {
	work, port := t.TempDir(), proc.Port(t)
	idpURL := "http://localhost:" + port
	testkit.WritePair(t, work, "idp")
	users := map[string]map[string][]string{}
	for _, persona := range []upvstest.Persona{upvstest.Self(), upvstest.Delegated(), upvstest.LowLevel()} {
		users[persona.Name+":password"] = testkit.Attributes(persona)
	}
	write(t, work, "users.json", testkit.Must(json.Marshal(users)))
	write(t, work, "sp.xml", testkit.Must(websso.Metadata(service)))
	proc.Serve(t, proc.Command(t, append(env,
		"SIMPLESAMLPHP_CONFIG_DIR="+testkit.Must(filepath.Abs("simplesamlphp/config")),
		"TEST_WORK="+work, "TEST_IDP_URL="+idpURL, "TEST_SP_HOST="+strings.TrimPrefix(service.BaseURL, "http://"), "TEST_BINDING="+binding,
	), "php", "-d", "error_reporting=E_ERROR", "-S", "127.0.0.1:"+port, "-t", cmp.Or(os.Getenv("SIMPLESAMLPHP_DIR"), "/usr/share/simplesamlphp")+"/www"), port)
	return idpURL
}

// startSimpleSAMLphp returns the IdP's URL, on localhost, and a service on
// 127.0.0.1, which is another site.
func startSimpleSAMLphp(t *testing.T, binding string) (string, *testkit.Service) {
	var idpURL string
	s := testkit.NewService(t, realClock, func(c *websso.Config) {
		idpURL = serveSimpleSAMLphp(t, binding, *c)
		c.IdPMetadata, c.IdPMetadataURL, c.PreferPOST = nil, idpURL+"/saml2/idp/metadata.php", binding == "POST"
	})
	if err := s.SSO.Ready(t.Context()); err != nil {
		t.Fatal(err)
	}
	return idpURL, s
}

const (
	loginForm = "Enter your username and password"
	nobody    = "actor=00000000-"
)

func (b tab) enterPassword(persona upvstest.Persona) tab {
	b.t.Helper()
	b.see("localhost", loginForm).run(fmt.Sprintf(`username.value = %q; password.value = "password"`, persona.Name))
	return b.leave(`username.form.submit()`)
}

// arrivals lists the messages that reached the service since the last call.
func arrivals(t *testing.T, s *testkit.Service) (list []string) {
	for _, a := range s.Arrivals() {
		line := a.Method + " " + a.URL.Path
		if slices.ContainsFunc(a.Cookies(), func(c *http.Cookie) bool { return c.Name == cookie.Name(s.Config.EntityID) }) {
			line += " with the session cookie"
		}
		if a.URL.Path == "/saml/acs" && testkit.Receive(t, &saml2.Outgoing{URL: s.URL, Form: a.PostForm}, "Response").Root.SelectElement("EncryptedAssertion") != nil {
			line += " encrypted"
		}
		list = append(list, line)
	}
	return list
}

func TestSimpleSAMLphp(t *testing.T) {
	for binding, want := range map[string][]string{
		"Redirect": {"POST /saml/acs encrypted", "GET /saml/slo/response", "POST /saml/acs encrypted", "GET /saml/slo with the session cookie"},
		"POST":     {"POST /saml/acs encrypted", "POST /saml/slo/response", "POST /saml/acs encrypted", "POST /saml/slo"},
	} {
		t.Run(binding, func(t *testing.T) {
			idpURL, s := startSimpleSAMLphp(t, binding)
			b, accountant := newChromium(t), upvstest.Delegated()
			b.open(s.URL+"/file?id=7").enterPassword(accountant).see(fmt.Sprint(accountant.Principal()), accountant.Actor.Name, "uri=/file?id=7")

			// The login form shows again only if the IdP's session has ended too.
			b.logOut("/optional").see("uri=/optional", nobody)
			b.open(s.URL + "/").enterPassword(upvstest.Self()).see("delegation=self")

			b.open(idpURL+"/saml2/idp/SingleLogoutService.php?ReturnTo="+url.QueryEscape(s.URL+"/optional?from=idp")).see("uri=/optional?from=idp", nobody)
			b.open(s.URL + "/").see(loginForm)
			if got := arrivals(t, s); !slices.Equal(got, want) {
				t.Errorf("the service received %q", got)
			}
		})
	}
}

func TestSimpleSAMLphpWithTwoTabs(t *testing.T) {
	_, s := startSimpleSAMLphp(t, "Redirect")
	first := newChromium(t)
	second := first.newTab()
	first.open(s.URL + "/first").see(loginForm)
	second.open(s.URL + "/second").see(loginForm)
	second.enterPassword(upvstest.Self()).see("uri=/second", "delegation=self")
	first.enterPassword(upvstest.Self()).see("uri=/first", "delegation=self")
	second.open(s.URL + "/again").see("uri=/again")
}

func TestSimpleSAMLphpHonoursForceAuthn(t *testing.T) {
	_, s := startSimpleSAMLphp(t, "Redirect")
	b := newChromium(t)
	b.open(s.URL + "/").enterPassword(upvstest.Self()).see("delegation=self")
	b.open(s.URL + "/saml/login?return=/silent").see("uri=/silent")
	b.open(s.URL + "/saml/login?return=/recent&max_age=300").enterPassword(upvstest.Self()).see("uri=/recent")
}

func TestSwitchAtSimpleSAMLphp(t *testing.T) {
	for _, binding := range []string{"Redirect", "POST"} {
		t.Run(binding, func(t *testing.T) {
			_, s := startSimpleSAMLphp(t, binding)
			b := newChromium(t)
			b.open(s.URL + "/personal?a=1").enterPassword(upvstest.Delegated()).see("delegation_not_allowed")
			b.click("#switch").enterPassword(upvstest.Self()).see("delegation=self", "uri=/personal?a=1")
			testkit.WantText(t, strings.Join(arrivals(t, s), "\n"), "/saml/slo/response")
			testkit.WantNoText(t, s.Log.Take(), "logout_unconfirmed")
		})
	}
}
