package e2e

import (
	"crypto/rsa"
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/test/internal/webdriver"
	"github.com/upvsauth/upvsauth/upvstest"
)

const (
	ownSessionCookie = "__Host-session"
	notLoggedIn      = "You are not logged in"
	janaForHerself   = "Jana Vzorová acts for Jana Vzorová"
)

// ownSession is a running examples/own-session, set up by the steps of docs/own-session.md.
type ownSession struct {
	url, idpURL string

	// These are set for the gateway's example.
	dir, serviceURL, internalURL string
}

// followOwnSessionPage runs one of the page's blocks of commands in an empty folder beside the clone, up to
// the line that begins with until. It returns the folder that the commands have made.
func followOwnSessionPage(t *testing.T, block int, until string) string {
	dir := t.TempDir()
	testkit.Must(0, os.Symlink(testkit.Must(filepath.Abs("../..")), filepath.Join(dir, "upvsauth")))
	commands, _, _ := strings.Cut(blocks(manualPage("own-session.md"), "sh")[block], "\n"+until)
	path := "PATH=" + filepath.Dir(built(t, "./cmd/upvsauth")) + ":" + os.Getenv("PATH")
	shell{t, dir, []string{path}}.run("bash", "-ec", commands)
	return filepath.Join(dir, "myservice")
}

func startOwnSessionInGo(t *testing.T) ownSession {
	dir, port, idpPort := followOwnSessionPage(t, 0, "go run"), proc.Port(t), proc.Port(t)
	shell{t, dir, nil}.run("go", "build", "-o", "myservice", ".")
	proc.Serve(t, proc.Command(t, nil, filepath.Join(dir, "myservice"), "-port", port, "-idp-port", idpPort), port)
	return ownSession{url: "http://127.0.0.1:" + port, idpURL: "http://localhost:" + idpPort}
}

// startOwnSessionInFlask changes only the ports, and the routes if some are given.
func startOwnSessionInFlask(t *testing.T, routes string) ownSession {
	dir := followOwnSessionPage(t, 1, "SECRET_KEY=")
	port, idpPort, servicePort, internalPort := proc.Port(t), proc.Port(t), proc.Port(t), proc.Port(t)
	ports := strings.NewReplacer(":8080", ":"+port, ":3000", ":"+servicePort, ":9090", ":"+internalPort)
	for _, name := range []string{"app.py", "gateway.yaml"} {
		text := ports.Replace(string(testkit.Must(os.ReadFile(filepath.Join(dir, name))))) //nolint:gosec // the test's own folder
		if settings, _, found := strings.Cut(text, "routes:"); found && routes != "" {
			text = settings + routes
		}
		write(t, dir, name, []byte(text))
	}
	serve := func(port string, env []string, name string, args ...string) {
		cmd := proc.Command(t, env, name, args...)
		cmd.Dir = dir
		proc.Serve(t, cmd, port)
	}
	serve(servicePort, []string{"SECRET_KEY=a test's own"}, "/usr/bin/python3", "-m", "flask", "run", "--port", servicePort)
	serve(port, nil, built(t, "./cmd/upvsauth"), "gateway", "--test-idp", "--test-idp-port", idpPort)
	return ownSession{
		url: "http://127.0.0.1:" + port, idpURL: "http://localhost:" + idpPort,
		dir: dir, serviceURL: "http://127.0.0.1:" + servicePort, internalURL: "http://127.0.0.1:" + internalPort,
	}
}

func (o ownSession) logIn(b tab, persona string) tab {
	b.t.Helper()
	return b.open(o.url).see(notLoggedIn).click("#login").see(picker).click("[value=" + persona + "]")
}

// copyCookie returns a function that gets the home page with the own session's present cookie.
func (o ownSession) copyCookie(b tab) (home func() string) {
	cookie := testkit.Must(webdriver.Call[struct{ Value string }](b.Session, http.MethodGet, "/cookie/"+ownSessionCookie, nil))
	home = func() string {
		return testkit.NewBrowser(b.t).Get(o.url, "Cookie", ownSessionCookie+"="+cookie.Value).Want(b.t, 200, "").Body
	}
	testkit.WantText(b.t, home(), "acts for")
	return home
}

// keepOnlyOwnCookie leaves the browser as a restart would if the own cookie were persistent. To the
// service that is the same as the expiry of our session, for which the gateway has no clock to move.
func (o ownSession) keepOnlyOwnCookie(b tab) {
	for _, cookie := range testkit.Must(webdriver.Call[[]struct{ Name string }](b.Session, http.MethodGet, "/cookie", nil)) {
		if cookie.Name != ownSessionCookie {
			testkit.Must(webdriver.Call[struct{}](b.Session, http.MethodDelete, "/cookie/"+cookie.Name, nil))
		}
	}
	b.open(o.idpURL).see("Logins").forgetCookies()
	b.open(o.url).see("acts for")
}

func (o ownSession) visit(t *testing.T, name string) {
	b := newChromium(t)

	t.Log("a login, a switch, and the IdP's logout")
	b.open(o.url).see(notLoggedIn).onAPhone(name + "-anonymous")
	o.logIn(b, "self").see(janaForHerself, "account 1")
	copied := o.copyCookie(b)
	b.click("#switch").see(picker).click("[value=statutory]").see("acts for Príklad s.r.o.", "account 2").onAPhone(name + "-home")
	testkit.WantText(t, copied(), notLoggedIn)
	copied = o.copyCookie(b)
	b.open(o.idpURL).see("statutory").click("[value=POST]").see("status Success")
	testkit.WantText(t, copied(), notLoggedIn)

	t.Log("the service's logout, and Back")
	o.logIn(b, "self").see(janaForHerself, "account 1")
	copied = o.copyCookie(b)
	b.open(o.url + "/?earlier").see(janaForHerself).click("#logout").see(notLoggedIn)
	b.back().see("earlier", notLoggedIn)
	testkit.WantText(t, copied(), notLoggedIn)
	b.open(o.idpURL).see("No one is logged in")

	t.Log("a switch that is cancelled, and a representative who is refused")
	o.logIn(b, "foreigner").see("account 3").click("#switch").see(picker).click("[value=AuthnFailed]").see("/saml/acs").onAPhone(name + "-cancelled")
	o.logIn(b, "partial").see("delegation_not_allowed").onAPhone(name + "-refused")
	b.click("form[action*='/saml/switch'] button").see(picker).click("[value=sole-trader]").see("account 4")

	t.Log("without our session: the next person is refused")
	o.keepOnlyOwnCookie(b)
	b.open(o.url + "/login").see(picker).click("[value=partial]").see("delegation_not_allowed")
	b.open(o.url).see(notLoggedIn).logOut("/").see(notLoggedIn)

	t.Log("without our session: the logout page that a link opens")
	o.logIn(b, "self").see(janaForHerself)
	o.keepOnlyOwnCookie(b)
	b.open(o.url + "/saml/logout").see("Log out").click("form button").see(notLoggedIn)

	t.Log("without our session: the service's logout")
	o.logIn(b, "self").see(janaForHerself)
	copied = o.copyCookie(b)
	o.keepOnlyOwnCookie(b)
	b.click("#logout").see(notLoggedIn)
	testkit.WantText(t, copied(), notLoggedIn)
}

func TestOwnSessionInGo(t *testing.T) { startOwnSessionInGo(t).visit(t, "own-go") }

func TestOwnSessionThroughTheGateway(t *testing.T) {
	startOwnSessionInFlask(t, "").visit(t, "own-flask")
}

// This test has the manual's other routes, under which / is public.
func TestOwnSessionInFlaskRefuses(t *testing.T) {
	o := startOwnSessionInFlask(t, blocks(manualPage("own-session.md"), "yaml")[1])
	logIn := func(t *testing.T) *testkit.Browser {
		b := testkit.NewBrowser(t)
		testkit.WantText(t, b.Follow(b.Pick(b.Follow(b.Get(o.url+"/login")), "self")).Body, janaForHerself)
		return b
	}

	t.Run("a form from another site", func(t *testing.T) {
		b := logIn(t)
		for _, path := range []string{"/logout", "/switch"} {
			page := b.Post(o.url+path, nil, "Sec-Fetch-Site", "same-site", "Origin", "http://127.0.0.1:1")
			testkit.WantText(t, page.Want(t, 403, "").Body, "another site")
		}
		testkit.WantText(t, b.Get(o.url).Body, janaForHerself)
		b.Post(o.url+"/logout", nil, "Origin", o.url).Want(t, 307, "")
		testkit.WantText(t, b.Get(o.url).Body, notLoggedIn)
	})

	t.Run("a login whose logout has not reached the gateway", func(t *testing.T) {
		b := logIn(t)
		b.Post(o.url+"/logout", nil, "Sec-Fetch-Site", "same-origin").Want(t, 307, "")
		testkit.WantText(t, b.Follow(b.Get(o.url+"/login")).Want(t, 200, "").Body, `action="`+o.url+"/saml/logout")
		testkit.WantText(t, b.Get(o.url).Body, notLoggedIn)
	})

	t.Run("a session after eight hours", func(t *testing.T) {
		b := logIn(t)
		for _, c := range []struct{ hours, want string }{{"7", janaForHerself}, {"1", notLoggedIn}} {
			shell{t, o.dir, nil}.run("/usr/bin/python3", "-c", `import database; database.query("UPDATE logins SET expires = expires - `+c.hours+` * 3600")`)
			testkit.WantText(t, b.Get(o.url).Body, c.want)
		}
	})

	t.Run("a bad token", func(t *testing.T) { o.checkTokens(t) })
}

// checkTokens signs tokens with the gateway's key, and sends them straight to the service.
func (o ownSession) checkTokens(t *testing.T) {
	b := testkit.NewBrowser(t)
	var set struct{ Keys []struct{ Kid string } }
	testkit.Must(0, json.Unmarshal([]byte(b.Get(o.internalURL+"/jwks").Body), &set))
	key := testkit.Must(jwt.ParseRSAPrivateKeyFromPEM(testkit.Must(os.ReadFile(filepath.Join(o.dir, "keys/token.key")))))
	person := upvstest.Self().Subject.ID.String()
	sign := func(key *rsa.PrivateKey, typ string, edits jwt.MapClaims) string {
		claims := jwt.MapClaims{
			"iss": o.url, "aud": "my-service", "exp": time.Now().Add(time.Hour).Unix(), "sid": "a-login",
			"act": person, "sub": person, "actor_name": "<b>", "subject_name": "<b>",
		}
		maps.Copy(claims, edits)
		token := jwt.NewWithClaims(jwt.SigningMethodRS256, claims)
		token.Header["typ"] = typ
		token.Header["kid"] = set.Keys[0].Kid
		return testkit.Must(token.SignedString(key))
	}
	logIn := func(token string) testkit.Page {
		return b.Get(o.serviceURL+"/login", "Upvs-Token", token, "Upvs-Actor", person, "Upvs-Subject", person)
	}
	logOut := func(token string) testkit.Page {
		return b.Post(o.serviceURL+"/logged-out", url.Values{"logout_token": {token}})
	}

	for _, c := range []struct {
		send          func(string) testkit.Page
		typ, otherTyp string
		status        int
		before, after string
	}{
		{logIn, "at+jwt", "logout+jwt", 303, notLoggedIn, "&lt;b&gt; acts for &lt;b&gt;"},
		{logOut, "logout+jwt", "at+jwt", 204, "acts for", notLoggedIn},
	} {
		for fault, token := range map[string]string{
			"no token":         "",
			"another key":      sign(testkit.Key("a").PrivateKey.(*rsa.PrivateKey), c.typ, nil), //nolint:forcetypeassert // testkit's keys are RSA
			"another typ":      sign(key, c.otherTyp, nil),
			"another issuer":   sign(key, c.typ, jwt.MapClaims{"iss": "https://other.invalid"}),
			"another audience": sign(key, c.typ, jwt.MapClaims{"aud": "other"}),
			"expired":          sign(key, c.typ, jwt.MapClaims{"exp": time.Now().Add(-time.Minute).Unix()}),
			"no session":       sign(key, c.typ, jwt.MapClaims{"sid": nil}),
		} {
			if page := c.send(token); page.Status != http.StatusForbidden || !strings.Contains(page.Body, "could not accept") {
				t.Errorf("%s, %s: status %d", c.typ, fault, page.Status)
			}
		}
		testkit.WantText(t, b.Get(o.serviceURL).Body, c.before)
		c.send(sign(key, c.typ, nil)).Want(t, c.status, "")
		testkit.WantText(t, b.Get(o.serviceURL).Body, c.after)
	}

	// A copy of the token is still valid after the logout.
	testkit.WantText(t, logIn(sign(key, "at+jwt", nil)).Header.Get("Location"), "/saml/logout")
	testkit.WantText(t, b.Get(o.serviceURL).Body, notLoggedIn)
}
