package websso_test

import (
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

const tooWeak = middleware.CodeInsufficientAuthentication

// crossSite delivers a Response as the IdP's POST does: without the Lax cookie.
func crossSite(t *testing.T, b *testkit.Browser, x *testkit.Exchange, response *etree.Element) testkit.Page {
	t.Helper()
	var sent []string
	for _, c := range b.Cookies(x.ACS) {
		if c.Name != cookie.Name(x.Peer.ID) {
			sent = append(sent, c.String())
		}
	}
	page := testkit.NewBrowser(t).Send(saml2.Post(response, x.ACS, ""), "Cookie", strings.Join(sent, "; "))
	b.Client.Jar.SetCookies(page.URL, page.Cookies)
	return page
}

func TestStepUpToALevel(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := s.LogIn(upvstest.LowLevel())
	old := b.Clone(s.URL)
	if login := b.Get(s.URL+"/level3", "Accept", "").Want(t, 401, tooWeak).Problem().LoginURL; login != s.URL+"/saml/login?level=3" {
		t.Errorf("a fetch is told %q", login)
	}

	x := s.Begin(b, "/level3?a=1")
	context := testkit.Receive(t, x.Started.Next(), "AuthnRequest").Root.SelectElement("RequestedAuthnContext")
	if x.Request.Class != "urn:upvs:qaalevel:3" || saml2.Attr(context, "Comparison") != "minimum" || x.Request.Force {
		t.Errorf("the request is %+v", x.Request)
	}
	crossSite(t, b, x, x.Signed(x.Response(saml2.Status{Top: "Requester", Second: "NoAuthnContext"}))).Want(t, 403, middleware.CodeLoginRefused)
	page := crossSite(t, b, x, x.Success(upvstest.LowLevel())).Want(t, 403, tooWeak)
	testkit.WantText(t, page.Body, "level=3&amp;return=%2Flevel3%3Fa%3D1")
	testkit.WantText(t, s.Log.Take(), "level 1 does not satisfy the minimum of 3")
	if !s.LoggedIn(b) || !s.LoggedIn(old) {
		t.Fatal("a failed step-up ended the session")
	}

	x = s.Begin(b, "/level3?a=1")
	testkit.WantText(t, b.Follow(crossSite(t, b, x, x.Success(upvstest.Self()))).Want(t, 200, "").Body, "level=4", "uri=/level3?a=1")
	if s.LoggedIn(old) {
		t.Error("the old session lives on")
	}
}

func TestStepUpToARecentLogin(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := s.LogIn(upvstest.Delegated())
	b.Get(s.URL+"/both").Want(t, 200, "")
	s.Clock.Advance(6 * time.Minute)

	// It asks for the session's level too, or the other guard would start over.
	x := s.Begin(b, "/both")
	if !x.Request.Force || x.Request.Class != "urn:upvs:qaalevel:3" {
		t.Errorf("the request is %+v", x.Request)
	}
	ignoresForce := signedWith(set("AuthnStatement", "AuthnInstant", testkit.Epoch.Format(time.RFC3339)))
	crossSite(t, b, x, ignoresForce(s, x)).Want(t, 403, tooWeak)
	testkit.WantText(t, s.Log.Take(), "older than 5m0s")

	x = s.Begin(b, "/both")
	crossSite(t, b, x, x.Success(upvstest.LowLevel())).Want(t, 403, tooWeak)
	testkit.WantText(t, s.Log.Take(), "level 1 does not satisfy the minimum of 3")
	x = s.Begin(b, "/both")
	b.Follow(crossSite(t, b, x, x.Success(upvstest.Delegated()))).Want(t, 200, "")
}

func TestStepUpNeverLoops(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := s.LogIn(upvstest.Self())
	s.Clock.Advance(2 * time.Second)
	x := s.Begin(b, "/instant")
	back := x.Deliver(b, x.Success(upvstest.Self()))
	s.Clock.Advance(2 * time.Second) // the way back is slower than the guard allows
	b.Follow(back).Want(t, 403, tooWeak)
	testkit.WantText(t, s.Log.Take(), "a forced login has just ended")

	s.Clock.Advance(time.Minute)
	x = s.Begin(b, "/instant")
	b.Follow(x.Deliver(b, x.Success(upvstest.Self()))).Want(t, 200, "")
}

func TestMinimumLevelForEveryLogin(t *testing.T) {
	t.Parallel()
	s, b := testkit.NewService(t, func(c *websso.Config) { c.MinLevel = claims.Level3 }), testkit.NewBrowser(t)
	x := s.Begin(b, "/saml/login?level=1")
	if x.Request.Class != "urn:upvs:qaalevel:3" {
		t.Errorf("the request is %+v", x.Request)
	}
	x.Deliver(b, x.Success(upvstest.LowLevel())).Want(t, 403, tooWeak)
	if s.LoggedIn(b) {
		t.Error("a session began")
	}
	_, err := s.SSO.VerifyResponse(t.Context(), saml2.Serialize(x.Success(upvstest.LowLevel())), x.RequestID)
	testkit.WantError(t, err, "minimum of 3")
	s.LogIn(upvstest.Delegated())
}
