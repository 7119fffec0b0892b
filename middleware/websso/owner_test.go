package websso_test

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

// ownerIn returns what a page compares: the digests of the actor and the subject.
func ownerIn(t *testing.T, s *testkit.Service, b *testkit.Browser) (actor, subject string) {
	t.Helper()
	cookies := b.Cookies(s.URL)
	i := slices.IndexFunc(cookies, isPageOwner)
	if i < 0 {
		t.Fatal("the browser has no page-owner cookie")
	}
	parts := append(strings.Split(cookies[i].Value, ":"), "", "")
	return parts[1], parts[2]
}

func logInOver(s *testkit.Service, b *testkit.Browser, persona upvstest.Persona) testkit.Page {
	x := s.Begin(b, "/saml/login")
	return x.Deliver(b, x.Success(persona))
}

func TestPageOwnerChangesWithThePerson(t *testing.T) {
	t.Parallel()
	company := upvstest.Statutory()
	unit := company
	unit.Subject.Mailbox += "_90001"
	for name, c := range map[string]struct {
		between                func(*testkit.Service, *testkit.Browser)
		next                   upvstest.Persona
		sameActor, sameSubject bool
	}{
		"the same login again":  {nil, company, true, true},
		"after an expiry":       {func(s *testkit.Service, _ *testkit.Browser) { s.Clock.Advance(time.Hour) }, company, true, true},
		"a switch and back":     {func(s *testkit.Service, b *testkit.Browser) { b.Post(s.URL+"/saml/switch", nil) }, company, true, true},
		"another subject":       {nil, upvstest.Self(), true, false},
		"another mailbox":       {nil, unit, true, false},
		"another actor":         {nil, upvstest.Delegated(), false, false},
		"after a logout":        {func(s *testkit.Service, b *testkit.Browser) { b.Post(s.URL+"/saml/logout", nil) }, company, false, false},
		"after another's login": {func(s *testkit.Service, b *testkit.Browser) { logInOver(s, b, upvstest.OtherCitizen()) }, company, false, false},
	} {
		s := testkit.NewService(t)
		b, _ := s.LogIn(company)
		actor, subject := ownerIn(t, s, b)
		if c.between != nil {
			c.between(s, b)
		}
		s.Clock.Advance(time.Second)
		logInOver(s, b, c.next).Want(t, 303, "")
		if a, u := ownerIn(t, s, b); a == "" || (a == actor) != c.sameActor || (u == subject) != c.sameSubject {
			t.Errorf("%s: %s:%s became %s:%s", name, actor, subject, a, u)
		}
	}
}

func TestPageOwnerLinksNoBrowsers(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	first, _ := s.LogIn(upvstest.Self())
	second, _ := s.LogIn(upvstest.Self())
	one, _ := ownerIn(t, s, first)
	if other, _ := ownerIn(t, s, second); one == other {
		t.Error("one person has the same digest in two browsers")
	}
}

func TestTabsThatLogInAtOnceAgreeOnTheOwner(t *testing.T) {
	t.Parallel()
	s, b := testkit.NewService(t), testkit.NewBrowser(t)
	var actors []string
	for _, x := range []*testkit.Exchange{s.Begin(b, "/a"), s.Begin(b, "/b")} {
		tab := b.Clone(s.URL) // which does not see the other's answer
		x.Deliver(tab, x.Success(upvstest.Self())).Want(t, 303, "")
		actor, _ := ownerIn(t, s, tab)
		actors = append(actors, actor)
	}
	if actors[0] != actors[1] {
		t.Errorf("the tabs have the actors %q", actors)
	}
}

func TestOnlyALogoutOfThisBrowserEmptiesItsPages(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, own := s.LogIn(upvstest.Self())
	_, others := s.LogIn(upvstest.OtherCitizen())
	hasOwner := func() bool { actor, _ := ownerIn(t, s, b); return actor != "" }
	logOutAtIdP := func(login saml2.Login) {
		idp := s.IdP(testkit.Key("idp"))
		b.Send(testkit.Must(idp.LogoutRequest(idp.Peer.Logout.Pick(false), saml2.NewID(), login, "")))
	}
	b.Post(s.URL+"/saml/logout", nil, "Sec-Fetch-Site", "cross-site").Want(t, 403, middleware.CodeCrossOrigin)
	if logOutAtIdP(others); !hasOwner() {
		t.Error("another site, or another person's logout, has emptied the pages")
	}
	if logOutAtIdP(own); hasOwner() {
		t.Error("her own logout has not emptied the pages")
	}
}

// An earlier release sets no page-owner cookie, and leaves the last person's in place.
func TestStatusCorrectsThePageOwner(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := s.LogIn(upvstest.Self())
	other, _ := s.LogIn(upvstest.OtherCitizen())
	if page := b.Get(s.URL+"/saml/session").Want(t, 200, ""); len(page.Cookies) != 0 {
		t.Errorf("a right cookie is set again: %v", page.Cookies)
	}
	cookies := other.Cookies(s.URL)
	othersCookie := cookies[slices.IndexFunc(cookies, isPageOwner)]
	othersActor, _ := ownerIn(t, s, other)
	for _, value := range []string{"", "<damaged>", othersCookie.Value} {
		b.Client.Jar.SetCookies(testkit.Must(url.Parse(s.URL)), []*http.Cookie{{Name: othersCookie.Name, Value: value}}) //nolint:gosec // the jar's own
		header := b.Get(s.URL+"/saml/session").Want(t, 200, "").Header.Get("Upvs-Page-Owner")
		if actor, subject := ownerIn(t, s, b); subject == "" || actor == othersActor || !strings.Contains(header, actor+":"+subject) {
			t.Errorf("after %q, the owner is %s:%s, and the header is %s", value, actor, subject, header)
		}
	}
}

func TestScriptHasTheLanguageOfOurPages(t *testing.T) {
	t.Parallel()
	s, b := testkit.NewService(t), testkit.NewBrowser(t)
	slovak := b.Get(s.URL+"/saml/session.js", "Accept-Language", "sk")
	english := b.Get(s.URL+"/saml/session.js", "Accept-Language", "en", "If-None-Match", slovak.Header.Get("ETag")).Want(t, 200, "")
	testkit.WantText(t, slovak.Body, `"language":"sk"`)
	testkit.WantText(t, english.Body, `"language":"en"`)
}
