package main

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"sync/atomic"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

const (
	ownCookie = "__Host-session"
	nobody    = "You are not logged in"
	jana      = "Jana Vzorová acts for Jana Vzorová"
	picker    = "Pick a persona"
	expired   = 30 * time.Minute // websso's session and the login at the IdP last 20 minutes
)

// faultyDatabase can be down, and can let something happen just before a login is recorded.
type faultyDatabase struct {
	*memory
	down        atomic.Bool
	beforeStart func(claims.Principal)
}

func (d *faultyDatabase) startLogin(ctx context.Context, p claims.Principal) error {
	if d.beforeStart != nil {
		d.beforeStart(p)
	}
	return d.memory.startLogin(ctx, p)
}

func (d *faultyDatabase) endLogin(ctx context.Context, id string) error {
	if d.down.Load() {
		return errors.New("the database is down")
	}
	return d.memory.endLogin(ctx, id)
}

// visit is one browser, with a service and an IdP of its own.
type visit struct {
	*testkit.Browser
	t     *testing.T
	url   string
	idp   *upvstest.IdP
	clock *testkit.Clock
	db    *faultyDatabase
}

func newVisit(t *testing.T, edits ...func(*websso.Config)) visit {
	server := httptest.NewUnstartedServer(nil)
	v := visit{
		Browser: testkit.NewBrowser(t), t: t, url: "http://" + server.Listener.Addr().String(),
		clock: &testkit.Clock{}, db: &faultyDatabase{memory: newMemory()},
	}
	v.idp = upvstest.Start(t, upvstest.Config{
		Key: testkit.Key("idp"), ServiceMetadataURLs: []string{v.url + "/saml/metadata"}, KeepSession: true, Now: v.clock.Now,
	})
	config := websso.Config{BaseURL: v.url, EntityID: v.url, IdPMetadata: v.idp.Metadata(), SigningKey: testkit.Key("sp"), Now: v.clock.Now}
	for _, edit := range edits {
		edit(&config)
	}
	server.Config.Handler = withFiling(testkit.Must(newService(config, v.db)))
	server.Start()
	t.Cleanup(server.Close)
	return v
}

func (v visit) open(path string) testkit.Page { return v.Follow(v.Get(v.url + path)) }

func (v visit) logIn(persona string) testkit.Page {
	v.t.Helper()
	return v.Follow(v.Pick(v.open("/login"), persona))
}

func (v visit) logOut() testkit.Page { return v.Follow(v.Post(v.url+"/saml/logout", nil)) }

func (v visit) beginSwitch() testkit.Page {
	return v.Follow(v.Post(v.url+"/saml/switch", url.Values{"return": {"/login"}}))
}

var idpLogin = regexp.MustCompile(`name="login" value="([^"]+)"`)

// logOutAtIdP uses another browser, so that no cookie can help the service.
func (v visit) logOutAtIdP() testkit.Page {
	other := testkit.NewBrowser(v.t)
	login := idpLogin.FindStringSubmatch(other.Get(v.idp.URL()).Body)[1]
	return other.Follow(other.Post(v.idp.URL()+"/logout", url.Values{"login": {login}, "binding": {"POST"}}))
}

// copy returns another browser with the same cookies.
func (v visit) copy() visit {
	v.Browser = v.Clone(v.url)
	return v
}

// withOwnCookieOnly returns another browser that lacks websso's cookies and the IdP's.
func (v visit) withOwnCookieOnly() visit {
	cookies := v.Cookies(v.url)
	v.Browser = testkit.NewBrowser(v.t)
	for _, cookie := range cookies {
		if cookie.Name == ownCookie {
			v.Client.Jar.SetCookies(testkit.Must(url.Parse(v.url)), []*http.Cookie{cookie})
		}
	}
	return v
}

func (v visit) wantHome(text string) {
	v.t.Helper()
	testkit.WantText(v.t, v.Get(v.url).Want(v.t, 200, "").Body, text)
}

// beforeAndAfterExpiry runs a test with Jana logged in: while websso's session lives, and after its end.
func beforeAndAfterExpiry(t *testing.T, test func(t *testing.T, v visit)) {
	for _, wait := range []time.Duration{time.Minute, expired} {
		t.Run("after "+wait.String(), func(t *testing.T) {
			t.Parallel()
			v := newVisit(t)
			v.logIn("self")
			v.clock.Advance(wait)
			v.wantHome(jana)
			test(t, v)
		})
	}
}

func TestOwnSessionOutlastsWebssos(t *testing.T) {
	t.Parallel()
	v := newVisit(t)
	v.wantHome(nobody)
	testkit.WantText(t, v.logIn("self").Body, jana)
	v.Get(v.url+"/saml/session").Want(t, 200, "")

	v.clock.Advance(expired)
	v.Get(v.url+"/saml/session").Want(t, 401, middleware.CodeUnauthenticated)
	v.wantHome(jana)
	if got := v.Get(v.url).Header.Get("Cache-Control"); got != "no-store" {
		t.Errorf("a private page has Cache-Control %q", got)
	}
}

func TestLogoutEndsTheOwnSession(t *testing.T) {
	t.Parallel()
	beforeAndAfterExpiry(t, func(t *testing.T, v visit) {
		stolen := v.copy()
		stolen.wantHome(jana)
		testkit.WantText(t, v.logOut().Want(t, 200, "").Body, nobody)
		stolen.wantHome(nobody)
		testkit.WantText(t, v.open("/login").Body, picker)
	})
}

func TestLogoutReachesTheIdPWhileItsLoginLasts(t *testing.T) {
	t.Parallel()
	v := newVisit(t, func(c *websso.Config) { c.SessionLifetime = 5 * time.Minute })
	v.logIn("self")
	v.clock.Advance(10 * time.Minute)
	v.Get(v.url+"/saml/session").Want(t, 401, middleware.CodeUnauthenticated)
	testkit.WantNoText(t, v.Get(v.idp.URL()).Body, "No one is logged in")

	testkit.WantText(t, v.logOut().Want(t, 200, "").Body, nobody)
	testkit.WantText(t, v.Get(v.idp.URL()).Body, "No one is logged in")
}

// If the own cookie survives a restart of the browser and websso's do not, websso cannot find its
// session. That session must not start another own session.
func TestLogoutWithoutWebssosCookies(t *testing.T) {
	t.Parallel()
	v := newVisit(t)
	v.logIn("self")
	testkit.WantText(t, v.withOwnCookieOnly().logOut().Want(t, 200, "").Body, nobody)

	v.Get(v.url+"/saml/session").Want(t, 200, "")
	testkit.WantText(t, v.open("/login").Want(t, 200, "").Body, `action="`+v.url+"/saml/logout")
	v.wantHome(nobody)
	next := v.Follow(v.Post(v.url+"/saml/logout?return=/login", nil))
	testkit.WantText(t, v.Follow(v.Pick(next, "self")).Body, jana)
}

func TestAnotherSiteCannotLogOut(t *testing.T) {
	t.Parallel()
	beforeAndAfterExpiry(t, func(t *testing.T, v visit) {
		for _, path := range []string{"/saml/logout", "/saml/switch"} {
			v.Post(v.url+path, nil, "Sec-Fetch-Site", "same-site").Want(t, 403, middleware.CodeCrossOrigin)
		}
		v.open("/saml/logout").Want(t, 200, "")
		testkit.WantText(t, v.Post(v.url, nil, "Sec-Fetch-Site", "same-site").Want(t, 403, "").Body, "cross-origin")
		v.wantHome(jana)
		v.Post(v.url+"/saml/logout", nil, "Sec-Fetch-Site", "same-origin")
		v.wantHome(nobody)
	})
}

func TestLogoutSaysThatTheDatabaseIsDown(t *testing.T) {
	t.Parallel()
	beforeAndAfterExpiry(t, func(t *testing.T, v visit) {
		v.db.down.Store(true)
		v.logOut().Want(t, 503, middleware.CodeUnavailable)
		v.db.down.Store(false)
		testkit.WantText(t, v.logOut().Want(t, 200, "").Body, nobody)
	})
}

// The second case is the limit that the manual states, and the third is its remedy.
func TestIdPsLogoutIsHeardWhileWebssosSessionLasts(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		lifetime, wait time.Duration
		want           string
	}{
		{0, 19 * time.Minute, nobody},
		{0, expired, jana},
		{8 * time.Hour, expired, nobody},
	} {
		v := newVisit(t, func(config *websso.Config) { config.SessionLifetime = c.lifetime })
		v.logIn("self")
		v.clock.Advance(c.wait)
		v.wantHome(jana)
		testkit.WantText(t, v.logOutAtIdP().Body, "status Success")
		v.wantHome(c.want)
	}
}

func TestLogoutThatOvertakesTheLogin(t *testing.T) {
	t.Parallel()
	v := newVisit(t)
	v.db.beforeStart = func(claims.Principal) { v.logOutAtIdP() }
	v.logIn("self")
	v.wantHome(nobody)
}

func TestSwitch(t *testing.T) {
	t.Parallel()
	beforeAndAfterExpiry(t, func(t *testing.T, v visit) {
		old := v.copy()
		testkit.WantText(t, v.Follow(v.Pick(v.beginSwitch(), "statutory")).Body, "Jana Vzorová acts for Príklad s.r.o., in account 2.")
		old.wantHome(nobody)
		testkit.WantText(t, v.Follow(v.Pick(v.beginSwitch(), "self")).Body, jana+", in account 1.")
	})
}

func TestAbandonedSwitchIsALogout(t *testing.T) {
	t.Parallel()
	beforeAndAfterExpiry(t, func(t *testing.T, v visit) {
		testkit.WantText(t, v.beginSwitch().Body, picker)
		v.wantHome(nobody)
	})
}

func TestNextLoginEndsTheLastPersonsSession(t *testing.T) {
	t.Parallel()
	for persona, want := range map[string]string{"other-citizen": "in account 2.", "delegated": nobody} {
		v := newVisit(t)
		v.logIn("self")
		v.clock.Advance(expired)
		old := v.copy()
		v.logIn(persona)
		v.wantHome(want)
		old.wantHome(nobody)
	}
}

func TestEachLoginGetsANewCookie(t *testing.T) {
	t.Parallel()
	v := newVisit(t)
	v.logIn("self")
	known := v.withOwnCookieOnly()
	known.wantHome(jana)
	testkit.WantText(t, v.open("/login").Body, jana) // as from another tab, under the same login
	known.wantHome(nobody)
}

func TestWhoIsAdmitted(t *testing.T) {
	t.Parallel()
	v := newVisit(t)
	for _, persona := range []string{"self", "statutory", "foreigner", "sole-trader"} {
		v.Browser = testkit.NewBrowser(t)
		testkit.WantText(t, v.logIn(persona).Want(t, 200, "").Body, "in account")
	}
	for _, persona := range []string{"delegated", "partial"} {
		v.Browser = testkit.NewBrowser(t)
		v.logIn(persona).Want(t, 403, middleware.CodeDelegationNotAllowed)
		v.wantHome(nobody)
	}
	if len(v.db.accounts) != 4 {
		t.Errorf("four subjects have %d accounts", len(v.db.accounts))
	}
}

func TestAccountFollowsTheUUID(t *testing.T) {
	t.Parallel()
	v := newVisit(t)
	renamed := upvstest.Self()
	renamed.Actor.Name = "Jana <b>Nová</b>"
	renamed.Actor.Mailbox = "rc://sk/0000000099_nova_jana"
	renamed.Subject = renamed.Actor
	v.logIn("self")
	v.Browser = testkit.NewBrowser(t)
	v.LogInAt(v.idp, v.url+"/login", renamed)
	v.wantHome("Jana &lt;b&gt;Nová&lt;/b&gt;, in account 1.")
}
