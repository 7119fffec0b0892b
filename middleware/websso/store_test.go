package websso_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"reflect"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
	"github.com/upvsauth/upvsauth/upvstest/storetest"
)

func TestMemoryStore(t *testing.T) {
	t.Parallel()
	storetest.Run(t, func(*testing.T) storetest.Instances {
		clock := &testkit.Clock{}
		store := &websso.MemoryStore{Now: clock.Now}
		return storetest.Instances{A: store, B: store, Advance: clock.Advance}
	})
}

func TestFullMemoryStoreEvictsNothing(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, func(c *websso.Config) { c.Store = &websso.MemoryStore{MaxSessions: 2, Now: c.Now} })
	first, _ := s.LogIn(upvstest.Self())
	s.LogIn(upvstest.Self())
	b := testkit.NewBrowser(t)
	x := s.Begin(b, "/")
	x.Deliver(b, x.Success(upvstest.Self())).Want(t, 503, middleware.CodeUnavailable)
	testkit.WantText(t, s.Log.Take(), "raise MaxSessions")
	if !s.LoggedIn(first) {
		t.Error("a session was evicted")
	}
	s.Clock.Advance(20 * time.Minute)
	s.LogIn(upvstest.Self())
}

func TestMemoryStoreBoundsItsMarks(t *testing.T) {
	t.Parallel()
	clock := &testkit.Clock{}
	store := &websso.MemoryStore{MaxSessions: 1, Now: clock.Now}
	for i := range byte(8) {
		testkit.Must(store.UseOnce(t.Context(), websso.Key{i}, time.Minute))
	}
	first, err := store.UseOnce(t.Context(), websso.Key{8}, time.Minute)
	if testkit.WantError(t, err, "is full"); first {
		t.Error("a key that was not recorded passes")
	}
	clock.Advance(time.Minute)
	if !testkit.Must(store.UseOnce(t.Context(), websso.Key{8}, time.Minute)) {
		t.Error("expired marks still take room")
	}
}

// recordStore keeps sessions in their binary form.
type recordStore struct {
	websso.MemoryStore
	records sync.Map
}

func (s *recordStore) Put(ctx context.Context, id websso.Key, entry websso.Entry) error {
	record := testkit.Must(entry.Session.MarshalBinary())
	s.records.Store(id.String(), record)
	entry.Session = new(websso.Session)
	return errors.Join(entry.Session.UnmarshalBinary(record), s.MemoryStore.Put(ctx, id, entry))
}

func TestRecordKeepsThePrincipalAndNoCookie(t *testing.T) {
	t.Parallel()
	var principals []claims.Principal
	records := &recordStore{}
	for _, store := range []websso.Store{&websso.MemoryStore{}, records} {
		s := testkit.NewService(t, func(c *websso.Config) { c.Store, c.Levels = store, claims.Levels{"3": claims.Level2} })
		b, _ := s.LogIn(upvstest.Delegated())
		r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil)
		r.AddCookie(b.Cookies(s.URL)[0])
		principals = append(principals, testkit.Must(s.SSO.Authenticate(r)).WithSessionID("")) // each has its own
		for id, record := range records.records.Range {
			testkit.WantNoText(t, fmt.Sprintf("%s %s", id, record), b.Cookies(s.URL)[0].Value)
		}
	}
	if !reflect.DeepEqual(principals[0], principals[1]) || principals[1].Level != claims.Level2 {
		t.Errorf("%v came back as %v", principals[0], principals[1])
	}
}

func recordV1(t testing.TB) []byte {
	record, err := os.ReadFile("../../testdata/session-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	return bytes.TrimSpace(record)
}

// The file, the cookie and the keys stand for what a release has stored. Never change them.
func TestVersion1SessionOpens(t *testing.T) {
	t.Parallel()
	session := new(websso.Session)
	if err := session.UnmarshalBinary(recordV1(t)); err != nil {
		t.Fatal(err)
	}
	if again := testkit.Must(session.MarshalBinary()); !bytes.Equal(again, recordV1(t)) {
		t.Errorf("it did not open whole:\n%s", again)
	}
	testkit.WantNoText(t, fmt.Sprintf("%+v %#v", session, *session), "rc://", "Peter")

	store := &websso.MemoryStore{}
	s := testkit.NewService(t, func(c *websso.Config) { c.Store = store })
	get := func() testkit.Page { return testkit.NewBrowser(t).Get(s.URL, "Accept", "", "Cookie", testkit.V1Cookie) }
	for logoutKey, login := range map[websso.Key]saml2.Login{testkit.V1NameKey: {NameID: "_name"}, testkit.V1IndexKey: {NameID: "_name", SessionIndex: "_index"}} {
		if err := store.Put(t.Context(), testkit.V1SessionKey, websso.Entry{Session: session, LogoutKeys: []websso.Key{logoutKey}, TTL: time.Hour}); err != nil {
			t.Fatal(err)
		}
		testkit.WantText(t, get().Want(t, 200, "").Body, fmt.Sprint(upvstest.Delegated().Principal()), "Peter Skúšobný")
		if status := idpLogout(t, s, false, login); status != saml2.Success {
			t.Errorf("the IdP is told %v", status)
		}
		get().Want(t, 401, middleware.CodeUnauthenticated)
	}
	testkit.WantError(t, session.UnmarshalBinary(bytes.Replace(recordV1(t), []byte(`"version":1`), []byte(`"version":2`), 1)), "version 2")
}

type discard http.Header

func (d discard) Header() http.Header       { return http.Header(d) }
func (discard) Write(p []byte) (int, error) { return len(p), nil }
func (discard) WriteHeader(int)             {}

func TestAnonymousLoginStartsTakeNoRoom(t *testing.T) {
	starts := testkit.Size(800, 20_000) // each costs an RSA signature. At full size, four bytes for each would fail the test.
	s := testkit.NewService(t, func(c *websso.Config) { c.Store = &websso.MemoryStore{MaxSessions: 3, Now: c.Now} })
	loggedIn, _ := s.LogIn(upvstest.Self())
	waiting := testkit.NewBrowser(t)
	x := s.Begin(waiting, "/")

	before := testkit.HeapInUse()
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for i := range starts / 4 {
				w := discard{}
				s.SSO.ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/saml/login?return=/"+strconv.Itoa(i), nil))
				if w.Header().Get("Location") == "" {
					t.Error("a login did not start")
					return
				}
			}
		})
	}
	wg.Wait()
	if grown := testkit.HeapInUse() - before; grown > 64<<10 {
		t.Errorf("the heap grew by %d bytes", grown)
	}
	x.Deliver(waiting, x.Success(upvstest.Self())).Want(t, 303, "")
	s.LogIn(upvstest.Self())
	if !s.LoggedIn(loggedIn) {
		t.Error("a session was lost")
	}
}

// damagedStore returns the error of UnmarshalBinary as it is, for every record that it has.
type damagedStore struct {
	websso.MemoryStore
	damaged atomic.Bool
}

func (s *damagedStore) Get(ctx context.Context, id websso.Key) (*websso.Session, error) {
	session, err := s.MemoryStore.Get(ctx, id)
	if err == nil && s.damaged.Load() {
		return nil, new(websso.Session).UnmarshalBinary([]byte("{"))
	}
	return session, err
}

func TestARecordThatDoesNotOpenHasEnded(t *testing.T) {
	t.Parallel()
	store := &damagedStore{}
	s := testkit.NewService(t, func(c *websso.Config) { c.Store, store.Now = store, c.Now })
	b, _ := s.LogIn(upvstest.Self())
	if store.damaged.Store(true); s.LoggedIn(b) {
		t.Error("the session lives")
	}
	testkit.WantText(t, s.Log.Take(), "cannot be read, and counts as ended")
	b.Clone(s.URL).Post(s.URL+"/saml/logout", nil).Want(t, 200, middleware.CodeLogoutUnconfirmed)
	logInAgain(t, s, b, "/saml/login", upvstest.Self())
	if store.damaged.Store(false); !s.LoggedIn(b) {
		t.Error("the new login has no session")
	}
}
