package websso_test

import (
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// answerLogout plays the IdP for the request that page sends.
func answerLogout(t *testing.T, s *testkit.Service, b *testkit.Browser, page testkit.Page, status saml2.Status) testkit.Page {
	t.Helper()
	idp := s.IdP(testkit.Key("idp"))
	request := testkit.Must(idp.VerifyLogoutRequest(testkit.Receive(t, page.Next(), "LogoutRequest"), testkit.IdPURL+"/slo"))
	return b.Send(testkit.Must(idp.LogoutResponse(idp.Peer.Logout.Pick(s.Config.PreferPOST), request.ID, status, "")))
}

func onward(t *testing.T, s *testkit.Service, b *testkit.Browser, page testkit.Page) *testkit.Exchange {
	t.Helper()
	return s.Begin(b, strings.TrimPrefix(page.Want(t, 303, "").Next().URL, s.URL))
}

func TestSwitch(t *testing.T) {
	t.Parallel()
	bothBindings(t, func(t *testing.T, post bool) {
		s := testkit.NewService(t, preferPOST(post))
		for status, forced := range map[saml2.Status]bool{saml2.Success: false, {Top: "Responder"}: true, {Top: "Success", Second: "PartialLogout"}: true} {
			b, _ := s.LogIn(upvstest.Delegated())
			old := b.Clone(s.URL)
			asked := b.Post(s.URL+"/saml/switch?level=3", url.Values{"return": {"/page?a=1"}})
			x := onward(t, s, b, answerLogout(t, s, b, asked, status))
			if x.Request.Force != forced || x.Request.Class != "urn:upvs:qaalevel:3" || s.LoggedIn(old) {
				t.Errorf("after %v the request is %+v, or the session lives on", status, x.Request)
			}
			testkit.WantText(t, b.Follow(x.Deliver(b, x.Success(upvstest.Self()))).Body, "self", "uri=/page?a=1")
		}
	})
}

func TestSwitchThatCannotAskTheIdPForcesTheLogin(t *testing.T) {
	t.Parallel()
	entity := testkit.IdPEntity("idp")
	entity.Logout = nil
	s := testkit.NewService(t, func(c *websso.Config) { c.IdPMetadata = entity.Metadata(saml2.IdP) })
	loggedIn, _ := s.LogIn(upvstest.Self())
	for _, b := range []*testkit.Browser{loggedIn, testkit.NewBrowser(t)} {
		x := onward(t, s, b, b.Post(s.URL+"/saml/switch?window", nil))
		if testkit.WantText(t, x.Deliver(b, x.Success(upvstest.Self())).Want(t, 200, "").Body, "window.close()"); !x.Request.Force {
			t.Error("the IdP may reuse its session")
		}
	}
}

func TestRefusedSwitchEndsNothing(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := s.LogIn(upvstest.Self())
	b.Get(s.URL+"/saml/switch").Want(t, 405, middleware.CodeMethodNotAllowed)
	b.Post(s.URL+"/saml/switch", nil, "Sec-Fetch-Site", "cross-site").Want(t, 403, middleware.CodeCrossOrigin)
	b.Post(s.URL+"/saml/switch?level=9", nil).Want(t, 400, middleware.CodeLoginInvalid)
	if !s.LoggedIn(b) {
		t.Fatal("the session has ended")
	}
	x := onward(t, s, b, answerLogout(t, s, b, b.Post(s.URL+"/saml/switch", url.Values{"return": {"//evil.invalid"}}), saml2.Success))
	wantRedirect(t, x.Deliver(b, x.Success(upvstest.Self())), s.URL+"/")
}

func TestSwitchButtonReachesAServiceThatMovedItsPaths(t *testing.T) {
	t.Parallel()
	for want, paths := range map[string]websso.Paths{
		"/upvs/logout?switch=": {Logout: "/upvs/logout"},
		"/saml/switch?switch=": {Logout: "/saml/switch"},
		"/upvs/change":         {Logout: "/upvs/logout", Switch: "/upvs/change"},
	} {
		s := testkit.NewService(t, func(c *websso.Config) { c.Paths = paths })
		b, _ := s.LogIn(upvstest.Delegated())
		link := b.Get(s.URL+"/personal", "Accept", "").Want(t, 403, middleware.CodeDelegationNotAllowed).Problem().SwitchURL
		if link != s.URL+want {
			t.Errorf("the switch is at %s, want %s", link, want)
		}
		onward(t, s, b, answerLogout(t, s, b, b.Post(link, nil), saml2.Success))
	}
}

func TestLogoutAfterTheEndIsCalm(t *testing.T) {
	t.Parallel()
	forgotten, bye := saml2.Status{Top: "Requester", Second: "UnknownPrincipal"}, url.Values{"return": {"/bye"}}
	for name, c := range map[string]struct {
		lifetime, after time.Duration
		asksIdP         bool
	}{
		"both sessions have ended": {0, 20 * time.Minute, false},
		"ours has ended":           {5 * time.Minute, 10 * time.Minute, true},
		"the IdP's has ended":      {time.Hour, 20 * time.Minute, true},
	} {
		s := testkit.NewService(t, func(config *websso.Config) { config.SessionLifetime = c.lifetime })
		b, _ := s.LogIn(upvstest.Self())
		s.Clock.Advance(c.after)
		s.Log.Take()
		page := b.Post(s.URL+"/saml/logout", bye)
		if c.asksIdP {
			page = answerLogout(t, s, b, page, forgotten)
		}
		if wantRedirect(t, page, s.URL+"/bye"); s.Log.Take() != "" || len(loginCookies(b, s)) != 0 {
			t.Errorf("%s: something is logged, or a cookie is left", name)
		}
	}
}

func TestStepUpToALevelRightAfterAForcedLogin(t *testing.T) {
	t.Parallel()
	s, b := testkit.NewService(t), testkit.NewBrowser(t)
	x := s.Begin(b, "/recent")
	b.Follow(x.Deliver(b, x.Success(upvstest.LowLevel()))).Want(t, 200, "")
	x = s.Begin(b, "/both")
	b.Follow(x.Deliver(b, x.Success(upvstest.Self()))).Want(t, 200, "")
}
