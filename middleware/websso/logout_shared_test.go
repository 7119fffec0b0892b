package websso_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

const sharedPath = "/upvs/logout"

func oneLogoutPath(c *websso.Config) {
	c.Paths = websso.Paths{Logout: sharedPath, LogoutRequest: sharedPath, LogoutResponse: sharedPath}
}

var fromAnotherSite = []string{"Sec-Fetch-Site", "cross-site", "Origin", "https://other.example"}

func TestBothLogoutsWorkAtOnePath(t *testing.T) {
	t.Parallel()
	for name, paths := range map[string]websso.Paths{
		"all three":         {Logout: sharedPath, LogoutRequest: sharedPath, LogoutResponse: sharedPath},
		"with the request":  {Logout: sharedPath, LogoutRequest: sharedPath},
		"with the response": {Logout: sharedPath, LogoutResponse: sharedPath},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			bothBindings(t, func(t *testing.T, post bool) {
				s := testkit.NewService(t, func(c *websso.Config) { c.Paths = paths })
				idp := s.IdP(testkit.Key("idp"))

				b, _ := s.LogIn(upvstest.Self())
				copied := b.Clone(s.URL)
				request := testkit.Receive(t, b.Post(s.URL+sharedPath, url.Values{"return": {"/bye"}}).Next(), "LogoutRequest")
				response := testkit.Must(idp.LogoutResponse(idp.Peer.Logout.Pick(post), saml2.Attr(request.Root, "ID"), saml2.Success, ""))
				wantRedirect(t, b.Send(response, fromAnotherSite...), s.URL+"/bye")
				if s.LoggedIn(copied) {
					t.Error("the session outlives our logout")
				}

				b, login := s.LogIn(upvstest.Self())
				copied = b.Clone(s.URL)
				message := testkit.Must(idp.LogoutRequest(idp.Peer.Logout.Pick(post), saml2.NewID(), login, ""))
				answer := testkit.Receive(t, b.Send(message, fromAnotherSite...).Next(), "LogoutResponse")
				if status := saml2.StatusOf(answer.Root); status.Top != saml2.Success.Top || s.LoggedIn(copied) {
					t.Errorf("the IdP's logout got %v, or left the session", status)
				}
			})
		})
	}
}

func TestNeitherALinkNorAnotherSiteLogsOutAtTheSharedPath(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, oneLogoutPath)
	b, login := s.LogIn(upvstest.Self())
	address := s.URL + sharedPath
	forger := s.IdP(testkit.Key("other"))
	forged := func(post bool) *saml2.Outgoing {
		return testkit.Must(forger.LogoutRequest(forger.Peer.Logout.Pick(post), saml2.NewID(), login, ""))
	}
	for name, c := range map[string]struct {
		request *saml2.Outgoing
		status  int
		code    middleware.Code
	}{
		"a link":                       {&saml2.Outgoing{URL: address + "?return=/bye"}, 200, ""},
		"a link to the switch":         {&saml2.Outgoing{URL: address + "?switch"}, 200, ""},
		"a link to go onward":          {&saml2.Outgoing{URL: address + "?onward"}, 303, ""},
		"a link with an empty message": {&saml2.Outgoing{URL: address + "?SAMLRequest="}, 400, middleware.CodeLogoutInvalid},
		"a link with a forged message": {forged(false), 400, middleware.CodeLogoutInvalid},
		"a form":                       {&saml2.Outgoing{URL: address, Form: url.Values{"return": {"/bye"}}}, 403, middleware.CodeCrossOrigin},
		"a form that switches":         {&saml2.Outgoing{URL: address + "?switch", Form: url.Values{}}, 403, middleware.CodeCrossOrigin},
		"a message in a form's URL":    {&saml2.Outgoing{URL: forged(false).URL, Form: url.Values{}}, 403, middleware.CodeCrossOrigin},
		"a form with an empty message": {&saml2.Outgoing{URL: address, Form: url.Values{"SAMLResponse": {""}}}, 400, middleware.CodeLogoutInvalid},
		"a form with a forged message": {forged(true), 400, middleware.CodeLogoutInvalid},
		"a message that is too large": {
			&saml2.Outgoing{URL: address, Form: url.Values{"SAMLRequest": {strings.Repeat("x", saml2.MaxForm)}}}, 413, middleware.CodeTooLarge,
		},
	} {
		if page := b.Send(c.request, fromAnotherSite...); page.Status != c.status || page.Problem().Code != c.code {
			t.Errorf("%s got %d %q", name, page.Status, page.Problem().Code)
		}
		if !s.LoggedIn(b) {
			t.Fatalf("%s has logged the person out", name)
		}
	}

	// The button that a link shows does log out.
	page := b.Get(address + "?return=/bye")
	testkit.WantText(t, page.Body, `method="post"`, address+"?return=%2Fbye")
	testkit.Receive(t, b.Post(address+"?return=%2Fbye", nil, "Sec-Fetch-Site", "same-origin").Next(), "LogoutRequest")
	if s.LoggedIn(b) {
		t.Error("the button has left the session")
	}
}

func TestSwitchAndScriptsLogOutAtTheSharedPath(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, oneLogoutPath)
	idp := s.IdP(testkit.Key("idp"))

	b, _ := s.LogIn(upvstest.Delegated())
	switchURL := b.Get(s.URL+"/personal", "Accept", "application/json").Problem().SwitchURL
	testkit.WantText(t, switchURL, sharedPath)
	request := testkit.Receive(t, b.Post(switchURL, url.Values{"return": {"/next"}}).Next(), "LogoutRequest")
	next := b.Send(testkit.Must(idp.LogoutResponse(idp.Peer.Logout.Pick(true), saml2.Attr(request.Root, "ID"), saml2.Success, ""))).Next()
	testkit.WantText(t, next.URL, "/saml/login?return=%2Fnext")

	b, _ = s.LogIn(upvstest.Self())
	onward := b.Post(s.URL+sharedPath, nil, "Hx-Request", "true").Next()
	testkit.Receive(t, b.Send(onward).Next(), "LogoutRequest")
}

// A form that cannot be read might be anyone's. From our own origin it is a logout, which must go ahead.
func TestUnreadableFormAtTheSharedPath(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, oneLogoutPath)
	b, _ := s.LogIn(upvstest.Self())
	post := func(headers ...string) testkit.Page {
		r := testkit.Must(http.NewRequestWithContext(t.Context(), http.MethodPost, s.URL+sharedPath, strings.NewReader("a=%zz")))
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		return b.Do(r, headers...)
	}
	post(fromAnotherSite...).Want(t, 400, middleware.CodeLogoutInvalid)
	testkit.WantText(t, s.Log.Take(), "not URL-encoded")
	testkit.Receive(t, post("Sec-Fetch-Site", "same-origin").Next(), "LogoutRequest")
}

func TestOnlyTheLogoutPathsMayBeShared(t *testing.T) {
	t.Parallel()
	config := testkit.NewService(t, oneLogoutPath).Config
	for _, field := range []*string{&config.Paths.ACS, &config.Paths.Login, &config.Paths.Metadata, &config.Paths.Switch, &config.Paths.Session} {
		*field = sharedPath
		_, err := websso.Metadata(config)
		testkit.WantError(t, err, "is the same as Paths.")
		*field = ""
	}
}
