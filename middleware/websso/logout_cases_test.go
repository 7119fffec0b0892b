package websso_test

import (
	"context"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

var unknownPrincipal = saml2.Status{Top: "Requester", Second: "UnknownPrincipal"}

func TestLogoutAfterARestartSaysThatTheIdPWasNotAsked(t *testing.T) {
	t.Parallel()
	for _, headers := range [][]string{nil, {"HX-Request", "true"}} {
		before := testkit.NewService(t)
		after := testkit.NewService(t, func(c *websso.Config) { c.Now = before.Clock.Now }) // cookies ignore the port
		b, _ := before.LogIn(upvstest.Self())
		logOut := func() testkit.Page {
			page := b.Post(after.URL+"/saml/logout", url.Values{"return": {"/bye"}}, headers...)
			if headers != nil {
				page = b.Send(page.Next())
			}
			return page
		}
		testkit.WantText(t, logOut().Want(t, 200, middleware.CodeLogoutUnconfirmed).Body, "open slovensko.sk and log out there")
		testkit.WantText(t, after.Log.Take(), "the store does not know")
		before.Clock.Advance(20 * time.Minute) // the IdP has forgotten the login too
		wantRedirect(t, logOut(), after.URL+"/bye")
	}
}

func TestUnknownPrincipalIsNoLogoutWhileALaterLoginIsUnknown(t *testing.T) {
	t.Parallel()
	for _, late := range []bool{false, true} {
		s := testkit.NewService(t, func(c *websso.Config) { c.SessionLifetime = 2 * time.Minute })
		b, _ := s.LogIn(upvstest.Self())
		x := s.Begin(b, "/saml/login")
		answer := x.Success(upvstest.Self())
		if s.Clock.Advance(5 * time.Minute); late {
			x.Deliver(b, answer).Want(t, 400, middleware.CodeLoginInvalid)
		}
		page := answerLogout(t, s, b, b.Post(s.URL+"/saml/logout", nil), unknownPrincipal)
		if (page.Problem().Code == middleware.CodeLogoutUnconfirmed) != late {
			t.Errorf("with a late answer %t, the logout gets %d %s", late, page.Status, page.Problem().Code)
		}
	}
}

func TestIdPLogoutAfterARefusedStepUpStopsOtherTabs(t *testing.T) {
	t.Parallel()
	for _, named := range []string{"the first login", "the refused login", "another browser's"} {
		s := testkit.NewService(t)
		b, login := s.LogIn(upvstest.LowLevel())
		otherTab, stepUp := s.Begin(b, "/saml/login"), s.Begin(b, "/level3")
		earlierAnswer := otherTab.Success(upvstest.LowLevel())
		crossSite(t, b, stepUp, stepUp.Success(upvstest.LowLevel())).Want(t, 403, tooWeak)
		underWay := b.Clone(s.URL) // the other tab's POST has taken its cookies already

		s.Clock.Advance(time.Second)
		request, _ := logoutRequest(t, s, map[string]saml2.Login{"the first login": login, "the refused login": stepUp.Login, "another browser's": {NameID: "x"}}[named])
		b.Send(request)
		if page := otherTab.Deliver(underWay, earlierAnswer); named == "another browser's" {
			page.Want(t, 303, "")
		} else if testkit.WantText(t, s.Log.Take(), "already been logged out"); s.LoggedIn(underWay) || s.LoggedIn(b) {
			t.Errorf("after a logout of %s, the other tab's answer gets %d", named, page.Status)
		}
	}
}

func TestARefusedStepUpThatTheIdPHasLoggedOutEndsTheSession(t *testing.T) {
	t.Parallel()
	for _, loggedOut := range []bool{false, true} {
		var heard testkit.Log
		s := testkit.NewService(t, listening(&heard))
		b, _ := s.LogIn(upvstest.LowLevel())
		id := principalOf(t, s, b).SessionID()
		x := s.Begin(b, "/level3")
		answer := x.Success(upvstest.LowLevel())
		if s.Clock.Advance(time.Second); loggedOut {
			_ = idpLogout(t, s, false, x.Login)
		}
		s.Clock.Advance(time.Second)
		if x.Deliver(b, answer).Want(t, 403, tooWeak); s.LoggedIn(b) == loggedOut {
			t.Errorf("with the logout first %t, the session lives: %t", loggedOut, s.LoggedIn(b))
		}
		if got := heard.Take(); (got == id) != loggedOut {
			t.Errorf("with the logout first %t, OnLogout hears %q", loggedOut, got)
		}
	}
}

// hiccupStore fails one read: the one at which countdown reaches zero.
type hiccupStore struct {
	websso.MemoryStore
	countdown atomic.Int64
}

func (s *hiccupStore) Get(ctx context.Context, id websso.Key) (*websso.Session, error) {
	if s.countdown.Add(-1) == 0 {
		return nil, errDown
	}
	return s.MemoryStore.Get(ctx, id)
}

func (s *hiccupStore) Listed(ctx context.Context, key websso.Key) ([]websso.Key, error) {
	if s.countdown.Add(-1) == 0 {
		return nil, errDown
	}
	return s.MemoryStore.Listed(ctx, key)
}

func TestARefusedStepUpIsRecordedAlthoughOneReadFails(t *testing.T) {
	t.Parallel()
	store := &hiccupStore{}
	s := testkit.NewService(t, func(c *websso.Config) { c.Store, store.Now = store, c.Now })
	b, _ := s.LogIn(upvstest.LowLevel())
	x := s.Begin(b, "/level3")
	store.countdown.Store(1)
	x.Deliver(b, x.Success(upvstest.LowLevel())).Want(t, 403, tooWeak)
	if idpLogout(t, s, false, x.Login) != saml2.Success || s.LoggedIn(b) {
		t.Error("the session outlives the logout of the step-up")
	}
}

func TestARefusedStepUpIsRecordedAlthoughTheBrowserHangsUp(t *testing.T) {
	t.Parallel()
	s, _ := newFaultyStore(t)
	b, _ := s.LogIn(upvstest.LowLevel())
	x := s.Begin(b, "/level3")
	hangUp(t, s, b, s.SSO, saml2.Post(x.Success(upvstest.LowLevel()), x.ACS, ""))
	if idpLogout(t, s, false, x.Login) != saml2.Success || s.LoggedIn(b) {
		t.Error("the session outlives the logout of the step-up")
	}
}

// blackoutStore fails its next few calls of Listed and Logout.
type blackoutStore struct {
	websso.MemoryStore
	failures atomic.Int64
}

func (s *blackoutStore) Listed(ctx context.Context, key websso.Key) ([]websso.Key, error) {
	if s.failures.Add(-1) >= 0 {
		return nil, errDown
	}
	return s.MemoryStore.Listed(ctx, key)
}

func (s *blackoutStore) Logout(ctx context.Context, key websso.Key, at time.Time, ttl time.Duration) error {
	if s.failures.Add(-1) >= 0 {
		return errDown
	}
	return s.MemoryStore.Logout(ctx, key, at, ttl)
}

func TestALogoutIsPartialOnlyIfOnLogoutHasMissedASession(t *testing.T) {
	t.Parallel()
	// Two failures are both reads. The third is the deletion, so the whole attempt is made again.
	for failures, missed := range map[int64]bool{2: true, 3: false} {
		var heard testkit.Log
		store := &blackoutStore{}
		s := testkit.NewService(t, listening(&heard), func(c *websso.Config) { c.Store, store.Now = store, c.Now })
		b, login := s.LogIn(upvstest.Self())
		store.failures.Store(failures)
		status := idpLogout(t, s, false, login)
		if (status.Second == "PartialLogout") != missed || (heard.Take() == "") != missed || s.LoggedIn(b) {
			t.Errorf("after %d failures the IdP is told %v, or the session lives on", failures, status)
		}
	}
}

func TestOnLogoutHearsAlthoughOneReadFails(t *testing.T) {
	t.Parallel()
	var heard testkit.Log
	store := &hiccupStore{}
	s := testkit.NewService(t, listening(&heard), func(c *websso.Config) { c.Store, store.Now = store, c.Now })
	for name, prepare := range map[string]func(*testkit.Browser, saml2.Login) func(){
		"a second login": func(b *testkit.Browser, _ saml2.Login) func() {
			x := s.Begin(b, "/saml/login")
			return func() { x.Deliver(b, x.Success(upvstest.OtherCitizen())).Want(t, 303, "") }
		},
		"our logout": func(b *testkit.Browser, _ saml2.Login) func() { return func() { b.Post(s.URL+"/saml/logout", nil) } },
		"the IdP's logout": func(_ *testkit.Browser, login saml2.Login) func() {
			return func() { _ = idpLogout(t, s, false, login) }
		},
		"EndSessions": func(*testkit.Browser, saml2.Login) func() {
			return func() { testkit.Must(0, s.SSO.EndSessions(t.Context(), upvstest.Self().Actor.ID)) }
		},
	} {
		for read := int64(1); store.countdown.Load() <= 0; read++ { // until the way has no further read to fail
			b, login := s.LogIn(upvstest.Self())
			old, id, end := b.Clone(s.URL), principalOf(t, s, b).SessionID(), prepare(b, login)
			store.countdown.Store(read)
			end()
			left := store.countdown.Swap(0)
			if got := heard.Take(); !strings.Contains(got, id) || s.LoggedIn(old) {
				t.Errorf("when read %d of %s fails, OnLogout hears %q, or the session lives on", read, name, got)
			}
			store.countdown.Store(left)
		}
		store.countdown.Store(0)
	}
}

func TestALoginAfterOurLogoutPassesWhateverTheIdPsClock(t *testing.T) {
	t.Parallel()
	for _, ahead := range []time.Duration{-time.Minute, 0, time.Minute} {
		s, b := testkit.NewService(t), testkit.NewBrowser(t)
		logIn := func(b *testkit.Browser, ago time.Duration) testkit.Page {
			x := s.Begin(b, "/")
			x.Login.NameID, x.Login.SessionIndex = "reused", ""
			x.Now = x.Now.Add(ahead - ago)
			return x.Deliver(b, x.Success(upvstest.Self()))
		}
		logIn(b, 0).Want(t, 303, "")
		s.Clock.Advance(10 * time.Second)
		answerLogout(t, s, b, b.Post(s.URL+"/saml/logout", nil), saml2.Success)
		s.Clock.Advance(10 * time.Second)
		logIn(testkit.NewBrowser(t), 25*time.Second).Want(t, 400, middleware.CodeLoginExpired) // from before the ended one
		logIn(b, 0).Want(t, 303, "")
	}
}

func TestTheOrderOfCookiesDoesNotMatter(t *testing.T) {
	t.Parallel()
	for _, reversed := range []bool{false, true} {
		s, b := testkit.NewService(t), testkit.NewBrowser(t)
		var latest saml2.Login
		for range 6 {
			x := s.Begin(b, "/level3")
			x.Deliver(b, x.Success(upvstest.LowLevel())).Want(t, 403, tooWeak)
			latest = x.Login
		}
		var cookies []string
		for _, c := range b.Cookies(s.URL) {
			cookies = append(cookies, c.String())
		}
		if reversed {
			slices.Reverse(cookies)
		}
		page := testkit.NewBrowser(t).Post(s.URL+"/saml/logout", nil, "Cookie", strings.Join(cookies, "; "))
		testkit.WantText(t, testkit.Receive(t, page.Next(), "LogoutRequest").Root.SelectElement("NameID").Text(), latest.NameID)
	}
}

// If the IdP does not know the login that we name, another tab's login may have replaced it there.
func TestUnknownPrincipalForcesTheNextLoginIfAnotherWasPending(t *testing.T) {
	t.Parallel()
	for _, pending := range []bool{false, true} {
		s := testkit.NewService(t, func(c *websso.Config) { c.SessionLifetime = time.Minute })
		b, _ := s.LogIn(upvstest.Self())
		if s.Clock.Advance(2 * time.Minute); pending {
			s.Begin(b, "/")
		}
		wantRedirect(t, answerLogout(t, s, b, b.Post(s.URL+"/saml/logout", nil), unknownPrincipal), s.URL+"/")
		if s.Begin(b, "/").Request.Force != pending {
			t.Errorf("with a pending login %t, the next one is forced: %t", pending, !pending)
		}
	}
}

func TestALinkCannotResumeALogoutAfterANewLogin(t *testing.T) {
	t.Parallel()
	for _, loggedInAgain := range []bool{false, true} {
		s := testkit.NewService(t)
		b, _ := s.LogIn(upvstest.Self())
		onward := b.Post(s.URL+"/saml/logout", nil, "HX-Request", "true").Next()
		if loggedInAgain {
			logInAgain(t, s, b, "/", upvstest.OtherCitizen())
		}
		if next := b.Send(onward).Next().URL; strings.HasPrefix(next, testkit.IdPURL) == loggedInAgain {
			t.Errorf("with a new login %t, the link leads to %.40s", loggedInAgain, next)
		}
	}
}

func TestAnAbandonedLogoutDoesNotNameItsLoginAgain(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := s.LogIn(upvstest.Self())
	b.Post(s.URL+"/saml/logout", nil) // which never reaches the IdP, so its pending cookie stays
	s.Clock.Advance(22 * time.Minute)
	x := s.Begin(b, "/level3")
	x.Deliver(b, x.Success(upvstest.LowLevel())).Want(t, 403, tooWeak)
	wantLogoutOf(t, s, b, x.Login)
}
