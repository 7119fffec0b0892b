package websso_test

import (
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// apply gives b the cookies of an answer that a copy of it has got.
func apply(b *testkit.Browser, page testkit.Page) { b.Client.Jar.SetCookies(page.URL, page.Cookies) }

func TestALogoutReachesTheIdPAfterALoginThatWeRefused(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, func(c *websso.Config) { c.MinLevel = claims.Level3 })
	nameless := testkit.Attributes(upvstest.Self())
	delete(nameless, "SubjectID")
	for code, response := range map[middleware.Code]func(*testkit.Exchange) *etree.Element{
		tooWeak:                     func(x *testkit.Exchange) *etree.Element { return x.Success(upvstest.LowLevel()) },
		middleware.CodeLoginInvalid: func(x *testkit.Exchange) *etree.Element { return x.Wrap(x.Assertion(x.Login, nameless)) },
	} {
		b := testkit.NewBrowser(t)
		x := s.Begin(b, "/")
		if got := x.Deliver(b, response(x)).Problem().Code; got != code || !s.Begin(b.Clone(s.URL), "/").Request.Force {
			t.Errorf("the login gets %q, or the next is not forced", got)
		}
		wantLogoutOf(t, s, b, x.Login)
	}
}

func TestAnAnswerThatComesTooLateForcesTheNextLogin(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	for wait, code := range map[time.Duration]middleware.Code{5 * time.Minute: middleware.CodeLoginInvalid, 31 * time.Minute: middleware.CodeLoginExpired, 0: middleware.CodeLoginRefused} {
		b := testkit.NewBrowser(t)
		x := s.Begin(b, "/")
		response := x.Success(upvstest.Self())
		if s.Clock.Advance(wait); wait == 0 {
			response = x.Signed(x.Response(saml2.Status{Top: "Responder"}))
		}
		if got := x.Deliver(b, response).Problem().Code; got != code || s.Begin(b, "/").Request.Force != (wait != 0) {
			t.Errorf("after %v the answer gets %s, or the next login is wrong", wait, got)
		}
	}
}

func TestALogoutEndsEverySessionOfTheBrowser(t *testing.T) {
	t.Parallel()
	for name, logOut := range map[string]func(*testkit.Service, *testkit.Browser, saml2.Login){
		"ours": func(s *testkit.Service, b *testkit.Browser, _ saml2.Login) { b.Post(s.URL+"/saml/logout", nil) },
		"the IdP's": func(s *testkit.Service, b *testkit.Browser, first saml2.Login) {
			request, _ := logoutRequest(t, s, first)
			b.Send(request)
		},
	} {
		// Neither tab sees a cookie of the other's.
		s, b, tabs := testkit.NewService(t), testkit.NewBrowser(t), []*testkit.Browser{testkit.NewBrowser(t), testkit.NewBrowser(t)}
		var logins []saml2.Login
		for _, tab := range tabs {
			x := s.Begin(tab, "/")
			apply(b, x.Deliver(tab, x.Success(upvstest.Self())).Want(t, 303, ""))
			logins = append(logins, x.Login)
		}
		other, _ := s.LogIn(upvstest.Self())
		if logOut(s, b, logins[0]); s.LoggedIn(tabs[0]) || s.LoggedIn(tabs[1]) || !s.LoggedIn(other) {
			t.Errorf("after %s, a tab's session lives on, or another browser's has ended", name)
		}
		if !s.Begin(b, "/").Request.Force {
			t.Errorf("after %s, the IdP may reuse the login that was not named", name)
		}
	}
}

func TestALogoutEndsALoginThatIsBeingStored(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := s.LogIn(upvstest.Self())
	x := s.Begin(b, "/saml/login")
	tab := b.Clone(s.URL)
	b.Post(s.URL+"/saml/logout", nil).Want(t, 303, "")
	x.Deliver(tab, x.Success(upvstest.Self())).Want(t, 400, middleware.CodeLoginExpired)
	testkit.WantText(t, s.Log.Take(), "already been logged out")
}

func TestNeitherAnExtensionNorARefusedStepUpUndoesTheOther(t *testing.T) {
	t.Parallel()
	for _, extensionLast := range []bool{true, false} {
		s, store := newWatchedStore(t, sliding)
		b, _ := s.LogIn(upvstest.LowLevel())
		s.Clock.Advance(15 * time.Minute)
		x := s.Begin(b, "/saml/login?level=3")
		steps := []func(){
			func() { b.Get(s.URL).Want(t, 200, "") },
			func() { x.Deliver(b, x.Success(upvstest.LowLevel())).Want(t, 403, tooWeak) },
		}
		if !extensionLast {
			slices.Reverse(steps)
		}
		store.beforeUpdate = func() {
			if store.updates.Load() == 1 {
				steps[1]()
			}
		}
		steps[0]()
		if s.Clock.Advance(19 * time.Minute); b.Get(s.URL+"/saml/session").Status != 200 {
			t.Errorf("with the extension last %v, it is undone", extensionLast)
		}
		copied := b.Clone(s.URL)
		if idpLogout(t, s, false, x.Login) != saml2.Success || s.LoggedIn(copied) {
			t.Errorf("with the extension last %v, the refused login's logout misses the session", extensionLast)
		}
		wantLogoutOf(t, s, b, x.Login)
	}
}

func TestTheNextLoginIsForcedUnlessTheIdPConfirmsTheLogout(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	for name, c := range map[string]struct {
		then   func(*testkit.Browser, testkit.Page)
		forced bool
	}{
		"confirmed": {func(b *testkit.Browser, asked testkit.Page) { answerLogout(t, s, b, asked, saml2.Success) }, false},
		"failed": {func(b *testkit.Browser, asked testkit.Page) {
			answerLogout(t, s, b, asked, saml2.Status{Top: "Responder"})
		}, true},
		"never sent": {func(*testkit.Browser, testkit.Page) {}, true},
		"long ago":   {func(*testkit.Browser, testkit.Page) { s.Clock.Advance(20 * time.Minute) }, false},
	} {
		b, _ := s.LogIn(upvstest.Self())
		c.then(b, b.Post(s.URL+"/saml/logout", nil))
		x := s.Begin(b, "/")
		if x.Request.Force != c.forced {
			t.Errorf("%s: the request is %+v", name, x.Request)
		}
		x.Deliver(b, x.Success(upvstest.Self())).Want(t, 303, "")
		// The first login stays tracked until the IdP would have forgotten it, which costs only a needless ForceAuthn.
		answerLogout(t, s, b, b.Post(s.URL+"/saml/logout", nil), saml2.Success)
		if s.Clock.Advance(20 * time.Minute); s.Begin(b, "/").Request.Force {
			t.Errorf("%s: logins are forced for ever", name)
		}
	}
}

func TestABrowserKeepsFewTrackingCookies(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := s.LogIn(upvstest.LowLevel())
	for _, path := range slices.Concat(slices.Repeat([]string{"/level3"}, 8), slices.Repeat([]string{"/saml/login"}, 8)) {
		x := s.Begin(b, path)
		x.Deliver(b, x.Success(upvstest.LowLevel()))
		if cookies := loginCookies(b, s); len(cookies) > 6 || !s.LoggedIn(b) {
			t.Fatalf("the browser has %d cookies, or no session", len(cookies))
		}
	}
}

func TestALogoutThatAScriptSendsGoesOnAsAPage(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	for _, script := range [][]string{{"Sec-Fetch-Mode", "cors"}, {"HX-Request", "true"}, {"X-Turbo-Request-Id", "1"}} {
		for path, end := range map[string]string{"/saml/logout": "/bye", "/saml/switch": "/saml/login?return=%2Fbye&arrived"} {
			b, _ := s.LogIn(upvstest.Self())
			copied, onward := b.Clone(s.URL), s.URL+"/saml/logout?onward"
			wantRedirect(t, b.Get(onward), s.URL+"/") // a link of another site's
			if !s.LoggedIn(b) {
				t.Fatal("a GET has ended the session")
			}
			wantRedirect(t, b.Post(s.URL+path, url.Values{"return": {"/bye"}}, script...), onward)
			testkit.WantText(t, b.Get(onward, script...).Want(t, 200, "").Body, onward)
			if s.LoggedIn(copied) || !s.Begin(b.Clone(s.URL), "/").Request.Force {
				t.Errorf("%s by %q leaves the session, or the IdP's login", path, script)
			}
			wantRedirect(t, answerLogout(t, s, b, b.Get(onward), saml2.Success), s.URL+end)
		}
	}
}

func TestALoginNearTheEndIsForced(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := s.LogIn(upvstest.Self())
	for _, forced := range []bool{false, true} {
		if s.Clock.Advance(9 * time.Minute); s.Begin(b, "/saml/login?window").Request.Force != forced {
			t.Errorf("at %v the login is forced: %v", s.Clock.Now(), !forced)
		}
	}
}

func TestAnAnswerThatIsPostedAgain(t *testing.T) {
	t.Parallel()
	s, b := testkit.NewService(t), testkit.NewBrowser(t)
	x := s.Begin(b, "/")
	response := x.Success(upvstest.Self())
	x.Deliver(b, response).Want(t, 303, "")
	testkit.WantText(t, crossSite(t, b, x, response).Want(t, 200, "").Body, "logged in", `href="`+s.URL+`/"`)

	x.Deliver(testkit.NewBrowser(t), response).Want(t, 400, middleware.CodeLoginExpired)
	s.Clock.Advance(20 * time.Minute)
	x.Deliver(b, response).Want(t, 400, middleware.CodeLoginExpired)
}

func TestTheLanguageTravelsWithTheLogin(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	testkit.Must(middleware.New(middleware.Config{
		Authenticators: []middleware.Authenticator{s.SSO}, Logger: s.Log.Logger(),
		Language: func(r *http.Request) string { // as a Lax cookie, it misses what the IdP sends
			return map[bool]string{true: "sk", false: "en"}[!strings.Contains(r.URL.Path, "acs") && !strings.Contains(r.URL.Path, "slo")]
		},
	}))
	b := testkit.NewBrowser(t)
	refused, window := s.Begin(b, "/saml/login?level=3"), s.Begin(b, "/saml/login?window")
	response := window.Success(upvstest.Self())
	for i, page := range []testkit.Page{
		refused.Deliver(b, refused.Success(upvstest.LowLevel())), window.Deliver(b, response), window.Deliver(b, response),
		answerLogout(t, s, b, b.Post(s.URL+"/saml/logout", nil), saml2.Status{Top: "Responder"}),
	} {
		if got := page.Header.Get("Content-Language"); got != "sk" {
			t.Errorf("page %d is in %q", i, got)
		}
	}
}

func TestALogoutFindsASessionThatTheIdPsFailedLogoutHasLeft(t *testing.T) {
	t.Parallel()
	s, store := newFaultyStore(t)
	b, _ := s.LogIn(upvstest.Self())
	copied := b.Clone(s.URL)
	request, _ := logoutRequest(t, s, saml2.Login{NameID: "an older login"})
	store.fail(everything)
	b.Send(request)
	store.fail("")
	if b.Post(s.URL+"/saml/logout", nil); s.LoggedIn(copied) {
		t.Error("the session outlives the logout")
	}
}

func TestAnIdPThatIgnoresForceAuthnLocksNoOneOut(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := beginLogout(t, s)
	x := s.Begin(b, "/")
	if x.AuthTime = s.Clock.Now().Add(-40 * time.Minute); !x.Request.Force {
		t.Error("the login is not forced")
	}
	assertion := x.Unsigned(upvstest.Self())
	assertion.SelectElement("AuthnStatement").RemoveAttr("SessionNotOnOrAfter")
	x.Deliver(b, x.Wrap(x.Signed(assertion))).Want(t, 303, "")
}

func TestALogoutBeforeAStepUpsCookieArrives(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, sliding)
	b, _ := s.LogIn(upvstest.LowLevel())
	for range 2 { // the session outlives the record of its login's name
		s.Clock.Advance(11 * time.Minute)
		b.Get(s.URL).Want(t, 200, "")
	}
	x := s.Begin(b, "/level3")
	tab := b.Clone(s.URL)
	x.Deliver(tab, x.Success(upvstest.Self())).Want(t, 303, "")
	if testkit.Receive(t, b.Post(s.URL+"/saml/logout", nil).Next(), "LogoutRequest"); s.LoggedIn(tab) {
		t.Error("the new session outlives the logout")
	}
}

func TestALongTargetLeavesALogoutsHeadersSmall(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	small := func(page testkit.Page) {
		t.Helper()
		if head := testkit.Must(httputil.DumpResponse(&http.Response{StatusCode: page.Status, Header: page.Header}, false)); len(head) > 4096 {
			t.Errorf("a reply has %d bytes of headers", len(head))
		}
		page.Want(t, 303, "")
	}
	b, _ := s.LogIn(upvstest.Self())
	small(b.Post(s.URL+"/saml/logout", url.Values{"return": {"/p?" + strings.Repeat("1,", 1000)}}, "HX-Request", "true"))
	b, _ = s.LogIn(upvstest.Self())
	small(answerLogout(t, s, b, b.Post(s.URL+"/saml/switch", url.Values{"return": {"/p?" + strings.Repeat("%C4%8D", 338)}}), saml2.Success))
}
