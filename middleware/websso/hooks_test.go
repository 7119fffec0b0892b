package websso_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

func principalOf(t *testing.T, s *testkit.Service, b *testkit.Browser) claims.Principal {
	t.Helper()
	return testkit.Must(s.SSO.Authenticate(withCookies(t, s, b)))
}

func logInAgain(t *testing.T, s *testkit.Service, b *testkit.Browser, path string, persona upvstest.Persona) {
	t.Helper()
	x := s.Begin(b, path)
	x.Deliver(b, x.Success(persona)).Want(t, 303, "")
}

func TestOnLoginGivesTheAccount(t *testing.T) {
	t.Parallel()
	var calls atomic.Int64
	store, account := &recordStore{}, strings.Repeat("ž", 128)
	s := testkit.NewService(t, sliding, func(c *websso.Config) {
		c.Store, store.Now = store, c.Now
		c.OnLogin = func(_ *http.Request, p claims.Principal) (string, error) {
			if calls.Add(1); p.SessionID() == "" || p.Actor.ID != upvstest.Self().Actor.ID {
				return "", errors.New("the principal is not whole")
			}
			return account, nil
		}
	})
	b, _ := s.LogIn(upvstest.LowLevel())
	x := s.Begin(b, "/level3")
	x.Deliver(b, x.Success(upvstest.LowLevel())).Want(t, 403, tooWeak) // our own checks come first
	logInAgain(t, s, b, "/level3", upvstest.Self())
	s.Clock.Advance(2 * time.Minute)
	if principalOf(t, s, b); principalOf(t, s, b).Account() != account || calls.Load() != 2 {
		t.Errorf("after %d calls and an extension, the account is %q", calls.Load(), principalOf(t, s, b).Account())
	}
}

func TestAHookThatFailsAdmitsNoOne(t *testing.T) {
	t.Parallel()
	shared := &middleware.Refusal{Title: "<b>Closed</b>", Text: "Your account is closed."}
	for cause, c := range map[string]struct {
		hook   func() (string, error)
		status int
		code   middleware.Code
	}{
		"code=forbidden":        {func() (string, error) { return "1", shared }, 403, middleware.CodeForbidden},
		"OnLogin: switched off": {func() (string, error) { return "1", errDown }, 503, middleware.CodeUnavailable},
		"has panicked":          {func() (string, error) { panic("Jana") }, 503, middleware.CodeUnavailable},
		"longer than 256":       {func() (string, error) { return strings.Repeat("a", 257), nil }, 503, middleware.CodeUnavailable},
		"not UTF-8":             {func() (string, error) { return "\xff", nil }, 503, middleware.CodeUnavailable},
	} {
		s := testkit.NewService(t, func(config *websso.Config) {
			config.OnLogin = func(*http.Request, claims.Principal) (string, error) { return c.hook() }
		})
		b := testkit.NewBrowser(t)
		x := s.Begin(b, "/")
		page := x.Deliver(b, x.Success(upvstest.Self())).Want(t, c.status, c.code)
		log := s.Log.Take()
		testkit.WantText(t, log, cause)
		testkit.WantNoText(t, log+page.Body, "Jana", "<b>")
		if testkit.WantText(t, page.Body, `id="switch"`); c.status == 403 {
			testkit.WantText(t, page.Body, "&lt;b&gt;Closed", shared.Text)
		}
		wantLogoutOf(t, s, b, x.Login)
	}
	if shared.LoginURL+shared.SwitchURL != "" {
		t.Errorf("the user's refusal has become %+v", shared)
	}
}

// serveInABubble sends one request to an SSO whose clock jumps while everything waits.
func serveInABubble(t *testing.T, s *testkit.Service, b *testkit.Browser, out *saml2.Outgoing, edit func(c *websso.Config, hang func())) (w *httptest.ResponseRecorder, took time.Duration) {
	r := testkit.Must(dev.Navigation(context.WithoutCancel(t.Context()), out.URL, out.Form))
	for _, c := range b.Cookies(s.URL) {
		r.AddCookie(c)
	}
	synctest.Test(t, func(t *testing.T) {
		config, released := s.Config, make(chan struct{})
		edit(&config, func() { <-released })
		sso, began := testkit.Must(websso.New(config)), time.Now()
		w = httptest.NewRecorder()
		sso.ServeHTTP(w, r.WithContext(t.Context()))
		took = time.Since(began)
		_ = sso.Close()
		close(released)
	})
	return w, took
}

func TestAHookThatHangsIsNotWaitedFor(t *testing.T) {
	t.Parallel()
	s, _ := newFaultyStore(t)
	b := testkit.NewBrowser(t)
	x := s.Begin(b, "/")
	w, took := serveInABubble(t, s, b, saml2.Post(x.Success(upvstest.Self()), x.ACS, ""), func(c *websso.Config, hang func()) {
		c.OnLogin = func(*http.Request, claims.Principal) (string, error) { hang(); return "1", nil }
	})
	if w.Code != 503 || took != 10*time.Second {
		t.Errorf("a login gets %d after %v", w.Code, took)
	}
	b, _ = s.LogIn(upvstest.Self())
	w, took = serveInABubble(t, s, b, &saml2.Outgoing{URL: s.URL + "/saml/logout", Form: map[string][]string{}}, func(c *websso.Config, hang func()) {
		c.OnLogout = func(context.Context, string) error { hang(); return nil }
	})
	if !strings.HasPrefix(w.Header().Get("Location"), testkit.IdPURL) || took != 2*time.Second || s.LoggedIn(b) {
		t.Errorf("a logout gets %d after %v, or spares the session", w.Code, took)
	}
}

func TestNoHandlerSeesASessionWithoutItsAccount(t *testing.T) {
	t.Parallel()
	before, store := newWatchedStore(t)
	after := testkit.NewService(t, func(c *websso.Config) {
		c.Store, c.OnLogin = store, func(*http.Request, claims.Principal) (string, error) { return "", nil }
	})
	old, _ := before.LogIn(upvstest.Self())
	b, _ := after.LogIn(upvstest.Self())
	if after.LoggedIn(old) || !after.LoggedIn(b) {
		t.Error("a session from before the hook passes, or one with an empty account does not")
	}
	for id, entry := range store.entries { // as the second release writes it again
		record := regexp.MustCompile(`,"(account|session_id)":"\w*"`).ReplaceAll(testkit.Must(entry.Session.MarshalBinary()), nil)
		entry.Session = new(websso.Session)
		testkit.Must(0, entry.Session.UnmarshalBinary(record))
		testkit.Must(0, store.MemoryStore.Put(t.Context(), id, entry))
	}
	if after.LoggedIn(b) || principalOf(t, before, b).SessionID() == "" {
		t.Error("a session whose account is dropped passes, or has no ID")
	}
}

// listening collects what OnLogout hears.
func listening(heard *testkit.Log) func(*websso.Config) {
	return func(c *websso.Config) {
		c.OnLogout = func(_ context.Context, id string) error {
			_, err := heard.Write([]byte(id))
			return err
		}
	}
}

func TestTheSessionIDStaysThroughAStepUpAlone(t *testing.T) {
	t.Parallel()
	var heard testkit.Log
	s := testkit.NewService(t, sliding, listening(&heard), func(c *websso.Config) { c.MinLevel = claims.Level1 })
	for _, c := range []struct {
		path    string
		persona upvstest.Persona
		stays   bool
	}{
		{"/level3", upvstest.Self(), true}, {"/saml/login?max_age=60", upvstest.Self(), true},
		{"/level3", upvstest.Statutory(), false}, {"/level3", upvstest.Delegated(), false}, {"/saml/login", upvstest.Self(), false},
	} {
		b, _ := s.LogIn(upvstest.LowLevel())
		first := principalOf(t, s, b).SessionID()
		s.Clock.Advance(2 * time.Minute)
		extended := principalOf(t, s, b).SessionID()
		logInAgain(t, s, b, c.path, c.persona)
		got, ended := principalOf(t, s, b).SessionID(), heard.Take()
		if len(first) != 32 || extended != first || (got == first) != c.stays || ended != map[bool]string{false: first}[c.stays] {
			t.Errorf("%s as %s: %q, then %q, then %q, and OnLogout hears %q", c.path, c.persona.Name, first, extended, got, ended)
		}
	}
}

func TestOnLogoutHearsOfEachWayToEnd(t *testing.T) {
	t.Parallel()
	var heard testkit.Log
	s := testkit.NewService(t, keeping, listening(&heard))
	s.LogIn(upvstest.Delegated()) // who stays
	for name, end := range map[string]func(*testkit.Browser, saml2.Login){
		"our logout":       func(b *testkit.Browser, _ saml2.Login) { b.Post(s.URL+"/saml/logout", nil) },
		"a switch":         func(b *testkit.Browser, _ saml2.Login) { b.Post(s.URL+"/saml/switch", nil) },
		"the IdP's logout": func(_ *testkit.Browser, login saml2.Login) { _ = idpLogout(t, s, false, login) },
		"EndSessions":      func(*testkit.Browser, saml2.Login) { _ = s.SSO.EndSessions(t.Context(), upvstest.Self().Actor.ID) },
	} {
		b, login := s.LogIn(upvstest.Self())
		id := principalOf(t, s, b).SessionID()
		if end(b, login); heard.Take() != id {
			t.Errorf("OnLogout does not hear of exactly the session that %s ends", name)
		}
	}
}

func TestALogoutWhoseHookFailsIsPartial(t *testing.T) {
	t.Parallel()
	var failing atomic.Bool
	heard := make(chan string, 1)
	s := testkit.NewService(t, func(c *websso.Config) {
		c.OnLogout = func(_ context.Context, id string) error {
			if failing.Load() {
				panic("down")
			}
			heard <- id
			return nil
		}
	})
	for _, byTheIdP := range []bool{false, true} {
		b, login := s.LogIn(upvstest.Self())
		copied, id := b.Clone(s.URL), principalOf(t, s, b).SessionID()
		if failing.Store(true); !byTheIdP {
			page := answerLogout(t, s, b, b.Post(s.URL+"/saml/logout", nil), saml2.Success)
			testkit.WantText(t, page.Want(t, 200, middleware.CodeLogoutPartial).Body, "not complete")
		} else if status := idpLogout(t, s, false, login); status != (saml2.Status{Top: "Success", Second: "PartialLogout"}) {
			t.Errorf("the IdP is told %v", status)
		}
		if failing.Store(false); s.LoggedIn(copied) || <-heard != id {
			t.Error("the session lives on, or the hook is not tried again")
		}
	}
}

func TestOnLogoutNeedsAStoreThatLists(t *testing.T) {
	t.Parallel()
	config := testkit.NewService(t, listening(&testkit.Log{})).Config
	config.Store = struct{ websso.Store }{&websso.MemoryStore{}}
	_, err := websso.New(config)
	testkit.WantError(t, err, "OnLogout needs a Store that is a Lister")
}

func TestTheSessionIDStaysThroughStepUpsInTwoTabs(t *testing.T) {
	t.Parallel()
	var heard testkit.Log
	s := testkit.NewService(t, listening(&heard), func(c *websso.Config) { c.MinLevel = claims.Level1 })
	b, _ := s.LogIn(upvstest.LowLevel())
	want := principalOf(t, s, b).SessionID()
	one, other := s.Begin(b, "/level3"), s.Begin(b, "/level3")
	one.Deliver(b, one.Success(upvstest.Self())).Want(t, 303, "")
	other.Deliver(b, other.Success(upvstest.Self())).Want(t, 303, "")
	if got, ended := principalOf(t, s, b).SessionID(), heard.Take(); got != want || ended != "" {
		t.Errorf("the ID %q has become %q, and OnLogout hears %q", want, got, ended)
	}
}

func TestTheSessionIDDoesNotPassToAColleague(t *testing.T) {
	t.Parallel()
	var heard testkit.Log
	s := testkit.NewService(t, listening(&heard))
	b, _ := s.LogIn(upvstest.Delegated())
	first := principalOf(t, s, b).SessionID()
	s.Clock.Advance(2 * time.Minute)
	logInAgain(t, s, b, "/saml/login?max_age=60", upvstest.Statutory()) // another actor for the same subject
	if got, ended := principalOf(t, s, b).SessionID(), heard.Take(); got == first || ended != first {
		t.Errorf("%q, then %q, and OnLogout hears %q", first, got, ended)
	}
}

func TestTheSessionIDDoesNotPassToAnotherMailbox(t *testing.T) {
	t.Parallel()
	for suffix, stays := range map[string]bool{"": true, "_90001": false} {
		s := testkit.NewService(t)
		b, _ := s.LogIn(upvstest.Statutory())
		first, next := principalOf(t, s, b).SessionID(), upvstest.Statutory()
		next.Subject.Mailbox += suffix // an organisational unit has its company's UUID
		s.Clock.Advance(2 * time.Minute)
		if logInAgain(t, s, b, "/saml/login?max_age=60", next); (principalOf(t, s, b).SessionID() == first) != stays {
			t.Errorf("for the mailbox %s, the ID stays: %t", next.Subject.Mailbox, !stays)
		}
	}
}

// chi reuses a request's routing context as soon as the handler returns, and a hook may outlive that.
func TestAHookKeepsItsOwnRouteParameters(t *testing.T) {
	t.Parallel()
	contexts := make(chan context.Context, 2)
	s := testkit.NewService(t, func(c *websso.Config) {
		c.OnLogin = func(r *http.Request, _ claims.Principal) (string, error) { contexts <- r.Context(); return "", nil }
		c.OnLogout = func(ctx context.Context, _ string) error { contexts <- ctx; return nil }
	})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		route := chi.NewRouteContext()
		route.URLParams.Add("town", "own")
		s.SSO.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), chi.RouteCtxKey, route)))
		route.Reset()
		route.URLParams.Add("town", "another request's")
	}))
	b := testkit.NewBrowser(t)
	x := s.Begin(b, "/")
	b.Send(saml2.Post(x.Success(upvstest.Self()), server.URL+"/saml/acs", "")).Want(t, 303, "")
	b.Post(server.URL+"/saml/logout", nil).Want(t, 303, "")
	server.Close()
	for range 2 {
		if town := chi.URLParamFromCtx(<-contexts, "town"); town != "own" {
			t.Errorf("a hook gets the town %q", town)
		}
	}
}
