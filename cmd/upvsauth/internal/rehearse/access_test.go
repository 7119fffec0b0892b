package rehearse_test

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestOnlyTheCodeOpensThePages(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	s.logIn("login", "self")
	own := s.Get(s.page)
	token := s.field(own, "token")
	testkit.WantText(t, own.Body, upvstest.Self().Actor.Name)
	testkit.WantText(t, own.Header.Get("Cache-Control"), "no-store")
	before := s.files()

	stranger := testkit.NewBrowser(t)
	for _, page := range []testkit.Page{
		stranger.Post(s.page, url.Values{"code": {""}}),
		stranger.Post(s.page, url.Values{"code": {token}}),
		stranger.Post(s.page, url.Values{"step": {"login"}, "token": {token}}),
		stranger.Get(s.page),
		stranger.Get(s.page, "Cookie", "__Host-upvs-rehearsal="+token),
		stranger.Follow(stranger.Get(s.service.BaseURL)),
		stranger.Follow(stranger.Post(s.service.BaseURL+"/saml/logout", nil)),
	} {
		testkit.WantText(t, page.Want(t, http.StatusForbidden, "").Body, "Enter the code")
		testkit.WantNoText(t, page.Body, upvstest.Self().Actor.Name, token, s.dir)
	}
	forged := s.Post(s.page, url.Values{"step": {"logout"}}).Want(t, http.StatusForbidden, "")
	testkit.WantText(t, forged.Body, "did not come from this page")
	if !slices.Equal(s.files(), before) {
		t.Errorf("the folder has %q", s.files())
	}
	testkit.WantText(t, stranger.Get(s.service.BaseURL+"/saml/metadata").Body, "SPSSODescriptor")
}

func TestStrangersMessagesLeaveNoTrace(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	// A stranger has a real login at the IdP, for a request that another instance of the service has made.
	stranger := testkit.NewBrowser(t)
	to := saml2.Endpoint{Location: s.idp.URL() + "/saml/sso"}
	acs := s.service.BaseURL + "/saml/acs"
	request := testkit.Must(s.party(s.service.EntityID, "sp-signing").AuthnRequest(to, saml2.NewID(), acs, 0, false))
	login := stranger.Pick(stranger.Send(request), "other-citizen").Next()
	junk := []*saml2.Outgoing{
		login,
		{URL: s.service.BaseURL + "/elsewhere", Form: login.Form},
		{URL: acs, Form: url.Values{"SAMLResponse": {"junk"}}},
		{URL: acs, Form: url.Values{"SAMLResponse": {strings.Repeat("A", saml2.MaxForm)}}},
	}
	deliver := func(browser *testkit.Browser, status []int, messages ...*saml2.Outgoing) {
		t.Helper()
		page, report, files := s.Get(s.page).Body, s.file("report.txt"), s.files()
		for _, message := range messages {
			if got := browser.Send(message); !slices.Contains(status, got.Status) {
				t.Errorf("%s gives %d", message.URL, got.Status)
			}
		}
		if s.Get(s.page).Body != page || s.file("report.txt") != report || !slices.Equal(s.files(), files) {
			t.Errorf("a trace is left in %q:\n%s", s.files(), s.file("report.txt"))
		}
	}
	locked := []int{http.StatusForbidden}

	own := s.answer("idp-logout", "self")
	deliver(stranger, locked, junk...)
	deliver(s.Browser, []int{http.StatusConflict, http.StatusBadRequest}, junk...) // another site can make our browser post them
	s.Follow(own)
	deliver(stranger, locked, s.logoutRequest(saml2.Login{NameID: "someone-else"}), own.Next())
	deliver(s.Browser, []int{http.StatusConflict}, s.logoutRequest(saml2.Login{NameID: "someone-else"}))

	// Even our own NameID is nothing without the IdP's signature.
	genuine := s.portalLogout("Redirect")
	unsigned, _, _ := strings.Cut(genuine.Next().URL, "&SigAlg")
	deliver(stranger, locked, &saml2.Outgoing{URL: unsigned})
	s.Follow(genuine)
	s.want("idp-logout", "passed")
}
