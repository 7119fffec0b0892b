package websso_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// faultyStore fails the methods that a test names, and heeds contexts as a store
// across a network does.
type faultyStore struct {
	websso.MemoryStore
	failing atomic.Value // the names of the methods, in one string
	deleted chan struct{}
}

var errDown = errors.New("switched off")

func newFaultyStore(t *testing.T, edits ...func(*websso.Config)) (*testkit.Service, *faultyStore) {
	store := &faultyStore{deleted: make(chan struct{}, 100)}
	return testkit.NewService(t, append(edits, func(c *websso.Config) { c.Store, store.Now = store, c.Now })...), store
}

func (s *faultyStore) fail(methods string) { s.failing.Store(methods) }

func (s *faultyStore) fault(ctx context.Context, method string) error {
	if failing, _ := s.failing.Load().(string); strings.Contains(failing, method) {
		return errDown
	}
	return ctx.Err()
}

func (s *faultyStore) Put(ctx context.Context, id websso.Key, entry websso.Entry) error {
	if err := s.fault(ctx, "Put"); err != nil {
		return err
	}
	return s.MemoryStore.Put(ctx, id, entry)
}

func (s *faultyStore) Update(ctx context.Context, id websso.Key, entry websso.Entry) error {
	if err := s.fault(ctx, "Update"); err != nil {
		return err
	}
	return s.MemoryStore.Update(ctx, id, entry)
}

func (s *faultyStore) Get(ctx context.Context, id websso.Key) (*websso.Session, error) {
	if err := s.fault(ctx, "Get"); err != nil {
		return nil, err
	}
	session, err := s.MemoryStore.Get(ctx, id)
	if err == nil && s.fault(ctx, "Hit") != nil { // one node of a cluster is down
		return nil, errDown
	}
	return session, err
}

func (s *faultyStore) UseOnce(ctx context.Context, key websso.Key, ttl time.Duration) (bool, error) {
	if err := s.fault(ctx, "UseOnce"); err != nil {
		return false, err
	}
	return s.MemoryStore.UseOnce(ctx, key, ttl)
}

func (s *faultyStore) Delete(ctx context.Context, id websso.Key) error {
	if err := s.fault(ctx, "Delete"); err != nil {
		return err
	}
	return s.MemoryStore.Delete(ctx, id)
}

func (s *faultyStore) Logout(ctx context.Context, key websso.Key, at time.Time, ttl time.Duration) error {
	if err := s.fault(ctx, "Logout"); err != nil {
		return err
	}
	defer func() { s.deleted <- struct{}{} }()
	return s.MemoryStore.Logout(ctx, key, at, ttl)
}

func (s *faultyStore) awaitLogout(t *testing.T) {
	t.Helper()
	select {
	case <-s.deleted:
	case <-time.After(time.Minute):
		t.Fatal("the logout was not tried again")
	}
}

const everything = "Put Update Get UseOnce Delete Logout"

// logoutRequest returns the IdP's request, and a function that reads the answer.
func logoutRequest(t *testing.T, s *testkit.Service, login saml2.Login) (*saml2.Outgoing, func(testkit.Page) saml2.Status) {
	idp, id := s.IdP(testkit.Key("idp")), saml2.NewID()
	return testkit.Must(idp.LogoutRequest(idp.Peer.Logout.Pick(false), id, login, "")), func(page testkit.Page) saml2.Status {
		t.Helper()
		return testkit.Must(idp.VerifyLogoutResponse(testkit.Receive(t, page.Next(), "LogoutResponse"), id, testkit.IdPURL+"/slo-done"))
	}
}

func TestStoreOutOfReach(t *testing.T) {
	t.Parallel()
	s, store := newFaultyStore(t)
	b, _ := s.LogIn(upvstest.Self())
	other := testkit.NewBrowser(t)
	x := s.Begin(other, "/")

	store.fail(everything)
	for _, page := range []testkit.Page{b.Get(s.URL), b.Get(s.URL + "/optional"), x.Deliver(other, x.Success(upvstest.Self()))} {
		if page.Want(t, 503, middleware.CodeUnavailable).Header.Get("Retry-After") == "" {
			t.Error("no Retry-After")
		}
	}
	testkit.WantText(t, s.Log.Take(), `level=ERROR msg="upvsauth: refused" check=login code=unavailable cause="the store: switched off"`)
	testkit.WantError(t, s.Auth.Ready(t.Context()), "switched off")

	store.fail("")
	x.Deliver(other, x.Success(upvstest.Self())).Want(t, 303, "")
	if !s.LoggedIn(b) {
		t.Error("the session is lost")
	}
}

func TestOwnLogoutOutlastsAnOutage(t *testing.T) {
	t.Parallel()
	for _, method := range []string{"Get", "Hit", "Logout", "Delete"} {
		s, store := newFaultyStore(t)
		b, login := s.LogIn(upvstest.Self())
		copied := b.Clone(s.URL)
		store.fail(method)
		b.Post(s.URL+"/saml/logout", nil).Want(t, 503, middleware.CodeUnavailable)
		testkit.WantText(t, s.Log.Take(), `level=ERROR msg="upvsauth: refused" check=logout_start code=unavailable cause="the store: switched off"`)
		if s.LoggedIn(b) {
			t.Errorf("without %s, the browser keeps its cookie", method)
		}
		store.fail("")
		if store.awaitLogout(t); s.LoggedIn(copied) {
			t.Errorf("without %s, the session outlives its logout", method)
		}
		again := testkit.Receive(t, b.Post(s.URL+"/saml/logout", nil).Next(), "LogoutRequest")
		testkit.WantText(t, again.Root.SelectElement("NameID").Text(), login.NameID)
	}
}

func TestIdPLogoutOutlastsAnOutage(t *testing.T) {
	t.Parallel()
	for _, method := range []string{"Get", "Logout"} {
		s, store := newFaultyStore(t)
		b, login := s.LogIn(upvstest.Self())
		copied := b.Clone(s.URL)
		request, status := logoutRequest(t, s, login)
		store.fail(method)
		if got := status(b.Send(request)); got.Top != "Responder" || slices.ContainsFunc(loginCookies(b, s), func(c *http.Cookie) bool { return !isTracking(c) }) {
			t.Errorf("without %s, the IdP is told %v, and %v is left", method, got, loginCookies(b, s))
		}
		testkit.WantText(t, s.Log.Take(), `level=ERROR msg="upvsauth: refused" check=idp_logout code=unavailable cause="the store: switched off"`)
		store.fail("")
		if store.awaitLogout(t); s.LoggedIn(copied) {
			t.Errorf("without %s, the session outlives its logout", method)
		}
		if got := status(b.Send(request)); got != saml2.Success {
			t.Errorf("the same request gets %v", got)
		}
		b.Send(request).Want(t, 400, middleware.CodeLogoutInvalid)
		testkit.WantText(t, s.Log.Take(), "is replayed")
	}
}

func TestRetriesOfALogoutEnd(t *testing.T) {
	t.Parallel()
	s, store := newFaultyStore(t)
	_, login := s.LogIn(upvstest.Self())
	request, _ := logoutRequest(t, s, login)
	store.fail(everything)
	synctest.Test(t, func(t *testing.T) { // the bubble's clock jumps while everything waits
		sso := testkit.Must(websso.New(s.Config))
		defer func() { _ = sso.Close() }()
		sso.ServeHTTP(httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), http.MethodGet, request.URL, nil))
		<-time.After(4 * time.Minute)
		testkit.WantNoText(t, s.Log.Take(), "gave up")
		<-time.After(2 * time.Minute)
		testkit.WantText(t, s.Log.Take(), `level=ERROR msg="upvsauth: gave up a logout`, "switched off")
	})
}

func TestFullStoreRefusesNoLogout(t *testing.T) {
	faulty, store := newFaultyStore(t)
	memory := &websso.MemoryStore{MaxSessions: 2}
	for s, fill := range map[*testkit.Service]func(){
		faulty: func() { store.fail("Put UseOnce") },
		testkit.NewService(t, func(c *websso.Config) { c.Store = memory }): func() {
			for i := range byte(16) {
				_, _ = memory.UseOnce(t.Context(), websso.Key{i}, time.Hour)
			}
		},
	} {
		one, _ := s.LogIn(upvstest.Self())
		two, login := s.LogIn(upvstest.Self())
		copied, late := one.Clone(s.URL), testkit.NewBrowser(t)
		fill()
		x := s.Begin(late, "/")
		x.Deliver(late, x.Success(upvstest.Self())).Want(t, 503, middleware.CodeUnavailable)
		testkit.Receive(t, one.Post(s.URL+"/saml/logout", nil).Next(), "LogoutRequest")
		if status := idpLogout(t, s, false, login); status != saml2.Success || s.LoggedIn(copied) || s.LoggedIn(two) {
			t.Errorf("the IdP is told %v, or a session lives on", status)
		}
	}
}

// hangUp sends a request whose client has gone already.
func hangUp(t *testing.T, s *testkit.Service, b *testkit.Browser, handler http.Handler, out *saml2.Outgoing) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	r := testkit.Must(dev.Navigation(ctx, out.URL, out.Form))
	for _, c := range b.Cookies(s.URL) {
		r.AddCookie(c)
	}
	handler.ServeHTTP(httptest.NewRecorder(), r)
}

func TestLogoutsOutliveTheirClient(t *testing.T) {
	t.Parallel()
	s, _ := newFaultyStore(t)
	one, _ := s.LogIn(upvstest.Self())
	two, login := s.LogIn(upvstest.Self())
	request, _ := logoutRequest(t, s, login)
	_ = s.SSO.Close() // nothing is left to the background
	hangUp(t, s, one, s.SSO, &saml2.Outgoing{URL: s.URL + "/saml/logout", Form: url.Values{}})
	hangUp(t, s, two, s.SSO, request)
	if s.LoggedIn(one) || s.LoggedIn(two) {
		t.Error("a session lives on")
	}
	two.Send(request).Want(t, 400, middleware.CodeLogoutInvalid)
	testkit.WantText(t, s.Log.Take(), "is replayed")
}

func TestClientThatHangsUpRaisesNoAlarm(t *testing.T) {
	t.Parallel()
	s, store := newFaultyStore(t)
	b, _ := s.LogIn(upvstest.Self())
	var outcome middleware.Outcome
	auth := testkit.Must(middleware.New(middleware.Config{
		Authenticators: []middleware.Authenticator{s.SSO}, Logger: s.Log.Logger(),
		OnDecision: func(_ *http.Request, d middleware.Decision) { outcome = d.Outcome },
	}))
	for _, methods := range []string{"", everything} { // a store may have its own word for it
		store.fail(methods)
		hangUp(t, s, b, auth.Required(http.NotFoundHandler()), &saml2.Outgoing{URL: s.URL})
		if log := s.Log.Take(); outcome != middleware.Abandoned || strings.Contains(log, "level=ERROR") {
			t.Errorf("the outcome is %q, and the log has:\n%s", outcome, log)
		}
	}
}

func TestALogoutIsRetriedWhileARefusedStepUpIs(t *testing.T) {
	t.Parallel()
	s, store := newFaultyStore(t)
	b, _ := s.LogIn(upvstest.LowLevel())
	copied, x := b.Clone(s.URL), s.Begin(b, "/level3")
	store.fail("Update Logout")
	x.Deliver(b, x.Success(upvstest.LowLevel())).Want(t, 503, middleware.CodeUnavailable)
	b.Post(s.URL+"/saml/logout", nil).Want(t, 503, middleware.CodeUnavailable)
	store.fail("")
	if store.awaitLogout(t); s.LoggedIn(copied) {
		t.Error("the session outlives its logout")
	}
}
