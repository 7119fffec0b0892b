package websso_test

import (
	"context"
	"encoding/json"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

func sliding(c *websso.Config) { c.IdleTimeout, c.SessionLifetime = 20*time.Minute, time.Hour }

// watchedStore counts calls, keeps what was last written, and can run something
// just before an update.
type watchedStore struct {
	websso.MemoryStore
	gets, updates atomic.Int64
	beforeUpdate  func()

	mu      sync.Mutex
	entries map[websso.Key]websso.Entry
}

func newWatchedStore(t *testing.T, edits ...func(*websso.Config)) (*testkit.Service, *watchedStore) {
	store := &watchedStore{entries: map[websso.Key]websso.Entry{}}
	return testkit.NewService(t, append(edits, func(c *websso.Config) { c.Store, store.Now = store, c.Now })...), store
}

func (s *watchedStore) record(id websso.Key, entry websso.Entry) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.entries[id] = entry
}

func (s *watchedStore) Get(ctx context.Context, id websso.Key) (*websso.Session, error) {
	s.gets.Add(1)
	return s.MemoryStore.Get(ctx, id)
}

func (s *watchedStore) Put(ctx context.Context, id websso.Key, entry websso.Entry) error {
	s.record(id, entry)
	return s.MemoryStore.Put(ctx, id, entry)
}

func (s *watchedStore) Update(ctx context.Context, id websso.Key, entry websso.Entry) error {
	if s.updates.Add(1); s.beforeUpdate != nil {
		s.beforeUpdate()
	}
	if err := ctx.Err(); err != nil { // as a store across a network does
		return err
	}
	s.record(id, entry)
	return s.MemoryStore.Update(ctx, id, entry)
}

func TestSessionSlidesUpToItsCap(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, sliding)
	busy, _ := s.LogIn(upvstest.Self())
	idle, _ := s.LogIn(upvstest.Self())
	for minutes := 10; minutes <= 60; minutes += 10 {
		s.Clock.Advance(10 * time.Minute)
		if got := s.LoggedIn(busy); got != (minutes < 60) {
			t.Errorf("after %d minutes of use, logged in: %v", minutes, got)
		}
		if minutes == 20 && s.LoggedIn(idle) {
			t.Error("an idle session lives on")
		}
	}
}

func TestWithoutIdleTimeoutNothingSlides(t *testing.T) {
	t.Parallel()
	s, store := newWatchedStore(t)
	b, _ := s.LogIn(upvstest.Self())
	s.Clock.Advance(19 * time.Minute)
	b.Post(s.URL+"/saml/session", nil).Want(t, 200, "")
	before := s.LoggedIn(b)
	s.Clock.Advance(time.Minute)
	if !before || s.LoggedIn(b) || store.updates.Load() != 0 {
		t.Errorf("logged in before the end: %v; %d updates", before, store.updates.Load())
	}
}

func TestOneWriteAMinute(t *testing.T) {
	t.Parallel()
	s, store := newWatchedStore(t, sliding)
	b, _ := s.LogIn(upvstest.Self())
	for range 20 {
		s.Clock.Advance(15 * time.Second)
		var wg sync.WaitGroup
		for range 8 {
			wg.Go(func() { b.Get(s.URL) })
		}
		wg.Wait()
		b.Post(s.URL+"/saml/session", nil).Want(t, 200, "")
	}
	if got := store.updates.Load(); got != 5 {
		t.Errorf("%d writes in five minutes", got)
	}
}

func TestRequestsDoNotQueueBehindAnExtension(t *testing.T) {
	t.Parallel()
	s, store := newWatchedStore(t, sliding)
	b, _ := s.LogIn(upvstest.Self())
	s.Clock.Advance(time.Minute)
	during := make(chan int, 1)
	store.beforeUpdate = func() {
		if store.updates.Load() == 1 {
			during <- b.Get(s.URL).Status
		}
	}
	b.Get(s.URL).Want(t, 200, "")
	if status := <-during; status != 200 || store.updates.Load() != 1 {
		t.Errorf("the second request got %d, and there were %d writes", status, store.updates.Load())
	}
}

func TestExtensionRevivesNothing(t *testing.T) {
	t.Parallel()
	s, store := newWatchedStore(t, sliding)
	for name, end := range map[string]func(*testkit.Browser, saml2.Login){
		"our logout": func(b *testkit.Browser, _ saml2.Login) { b.Clone(s.URL).Post(s.URL+"/saml/logout", nil) },
		"the IdP's logout": func(_ *testkit.Browser, login saml2.Login) {
			idp := s.IdP(testkit.Key("idp"))
			testkit.NewBrowser(t).Send(testkit.Must(idp.LogoutRequest(idp.Peer.Logout[0], saml2.NewID(), login, "")))
		},
		"EndSessions": func(*testkit.Browser, saml2.Login) {
			testkit.Must(0, s.SSO.EndSessions(t.Context(), upvstest.Self().Actor.ID))
		},
	} {
		b, login := s.LogIn(upvstest.Self())
		s.Clock.Advance(2 * time.Minute)
		store.beforeUpdate = func() { end(b, login) }
		if racing := b.Post(s.URL+"/saml/session", nil); racing.Status != 401 || s.LoggedIn(b) {
			t.Errorf("a session outlives %s that came between its read and its extension", name)
		}
	}
}

func TestFailedExtensionRefusesOnlyTheOneWhoAskedForIt(t *testing.T) {
	t.Parallel()
	s, store := newFaultyStore(t, sliding)
	b, _ := s.LogIn(upvstest.Self())
	s.Clock.Advance(19 * time.Minute)
	store.fail("Update")
	b.Get(s.URL).Want(t, 200, "")
	testkit.WantText(t, s.Log.Take(), "keeps its old end", "switched off")
	b.Post(s.URL+"/saml/session", nil).Want(t, 503, middleware.CodeUnavailable)

	store.fail("")
	s.Clock.Advance(10 * time.Second)
	b.Get(s.URL).Want(t, 200, "")
	s.Clock.Advance(19 * time.Minute)
	b.Get(s.URL).Want(t, 200, "")
}

// In Redis a logout key lasts only as long as the longest entry that named it.
func TestTheKeysOfARefusedLoginLastUntilTheCap(t *testing.T) {
	t.Parallel()
	s, store := newWatchedStore(t, sliding)
	b, _ := s.LogIn(upvstest.LowLevel())
	s.Clock.Advance(10 * time.Minute)
	x := s.Begin(b, "/level3")
	x.Deliver(b, x.Success(upvstest.LowLevel())).Want(t, 403, middleware.CodeInsufficientAuthentication)
	var longest websso.Entry
	for _, entry := range store.entries {
		if entry.TTL > longest.TTL {
			longest = entry
		}
	}
	if longest.TTL != 50*time.Minute || len(longest.LogoutKeys) != 5 {
		t.Errorf("%d keys last %v", len(longest.LogoutKeys), longest.TTL)
	}
	if s.Clock.Advance(20 * time.Minute); s.LoggedIn(b) {
		t.Error("the session lasts as long as its keys")
	}
}

func TestIdleTimeoutIsChecked(t *testing.T) {
	t.Parallel()
	config := testkit.NewService(t).Config
	for want, times := range map[string][2]time.Duration{
		"less than two minutes": {119 * time.Second, time.Hour}, "needs SessionLifetime": {time.Hour, 0}, "longer than": {time.Hour, time.Minute},
	} {
		config.IdleTimeout, config.SessionLifetime = times[0], times[1]
		_, err := websso.New(config)
		testkit.WantError(t, err, "IdleTimeout", want)
	}
	config.IdleTimeout, config.SessionLifetime = 2*time.Minute, 2*time.Minute
	testkit.Must(websso.New(config))
}

type sessionStatus struct {
	Actor, Subject struct{ ID, Name string }
	Delegation     string
	Level          int
	ExpiresIn      int       `json:"expires_in"`
	WarnIn         int       `json:"warn_in"`
	EndsAt         time.Time `json:"ends_at"`
	Extendable     bool
}

func readStatus(t *testing.T, page testkit.Page) (status sessionStatus) {
	t.Helper()
	testkit.Must(0, json.Unmarshal([]byte(page.Want(t, 200, "").Body), &status))
	return status
}

func TestSessionEndpoint(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, sliding)
	address, persona := s.URL+"/saml/session", upvstest.Delegated()
	b, _ := s.LogIn(persona)
	s.Clock.Advance(5 * time.Minute)
	page := b.Get(address)
	got := readStatus(t, page)
	if got.Actor.Name != persona.Actor.Name || got.Subject.ID != persona.Subject.ID.String() || got.Delegation != "delegated" || got.Level != 3 ||
		got.ExpiresIn != 15*60 || got.WarnIn != 13*60 || !got.EndsAt.Equal(testkit.Epoch.Add(time.Hour)) || !got.Extendable {
		t.Errorf("%+v", got)
	}
	testkit.WantNoText(t, page.Body, "rc://", "ico://")
	testkit.WantText(t, page.Header.Get("Cache-Control"), "no-store")

	b.Post(address, nil, "Sec-Fetch-Site", "same-site").Want(t, 403, middleware.CodeCrossOrigin)
	if got := readStatus(t, b.Get(address)); got.ExpiresIn != 15*60 {
		t.Errorf("a GET or a forged POST is activity: %+v", got)
	}
	for _, want := range []int{20, 20, 19} { // at 5, 23 and 41 minutes
		if got := readStatus(t, b.Post(address, nil)); got.ExpiresIn != want*60 || got.Extendable != (want == 20) {
			t.Errorf("want %d minutes: %+v", want, got)
		}
		s.Clock.Advance(18 * time.Minute)
	}
	s.Clock.Advance(time.Minute)
	ended := b.Post(address, nil, "Accept", "application/json", "Referer", s.URL+"/form").Want(t, 401, middleware.CodeUnauthenticated)
	testkit.WantText(t, ended.Problem().LoginURL, "/saml/login?return=%2Fform")
	b.Do(testkit.Must(http.NewRequestWithContext(t.Context(), http.MethodDelete, address, nil))).Want(t, 405, middleware.CodeMethodNotAllowed)
}

func TestScriptIsServedAndCached(t *testing.T) {
	t.Parallel()
	s, b := testkit.NewService(t), testkit.NewBrowser(t)
	page := b.Get(s.URL+"/saml/session.js").Want(t, 200, "")
	testkit.WantText(t, page.Header.Get("Content-Type")+page.Body, "text/javascript", "alertdialog")
	b.Get(s.URL+"/saml/session.js", "If-None-Match", page.Header.Get("ETag")).Want(t, 304, "")
}
