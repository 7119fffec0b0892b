package websso_test

import (
	"net/http"
	"os"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestEndSessions(t *testing.T) {
	t.Parallel()
	personas := []upvstest.Persona{upvstest.Self(), upvstest.Statutory(), upvstest.Delegated(), upvstest.Authority()}
	for id, want := range map[uuid.UUID][4]bool{
		upvstest.Self().Actor.ID:        {false, false, true, true},
		upvstest.Statutory().Subject.ID: {true, false, false, true},
		upvstest.Technical().Actor.ID:   {true, true, true, true},
	} {
		s := testkit.NewService(t)
		var browsers []*testkit.Browser
		for _, p := range personas {
			b, _ := s.LogIn(p)
			browsers = append(browsers, b)
		}
		testkit.Must(0, s.SSO.EndSessions(t.Context(), id))
		for i, b := range browsers {
			if s.LoggedIn(b) != want[i] {
				t.Errorf("after ending %s, %s is logged in: %v", id, personas[i].Name, !want[i])
			}
		}
	}
}

// The instance that ends them may have another lifetime than the one that made them.
func TestEndSessionsFindsEveryLifetimeUntilItsEnd(t *testing.T) {
	t.Parallel()
	for _, life := range []time.Duration{2 * time.Minute, time.Hour, time.Hour + time.Second, 16 * time.Hour, 10 * 24 * time.Hour, 100 * 24 * time.Hour, 5 * 365 * 24 * time.Hour} {
		s, store := newWatchedStore(t, func(c *websso.Config) { c.SessionLifetime = life })
		other := testkit.NewService(t, func(c *websso.Config) { c.Store, c.Now = store, s.Clock.Now })
		s.Clock.Advance(59*time.Minute + 59*time.Second)
		b, _ := s.LogIn(upvstest.Statutory())
		s.Clock.Advance(life - time.Second)
		before := s.LoggedIn(b)
		testkit.Must(0, other.SSO.EndSessions(t.Context(), upvstest.Statutory().Subject.ID))
		if !before || s.LoggedIn(b) {
			t.Errorf("a session of %v is not ended in its last second", life)
		}
	}
}

func TestEndSessionsRefusesALoginOnItsWayButNotTheNext(t *testing.T) {
	t.Parallel()
	s, b := testkit.NewService(t), testkit.NewBrowser(t)
	x := s.Begin(b, "/")
	response := x.Success(upvstest.Delegated())
	s.Clock.Advance(2 * time.Second)
	testkit.Must(0, s.SSO.EndSessions(t.Context(), upvstest.Delegated().Actor.ID))
	x.Deliver(b, response).Want(t, http.StatusBadRequest, middleware.CodeLoginExpired)
	testkit.WantText(t, s.Log.Take(), "already been logged out")
	if again, _ := s.LogIn(upvstest.Delegated()); !s.LoggedIn(again) {
		t.Error("the person cannot log in again")
	}
}

// A Redis set lasts as long as its last entry, and never loses a member.
func TestIndexOfABusyCompanyIsBounded(t *testing.T) {
	t.Parallel()
	s, store := newWatchedStore(t)
	for range 20 {
		s.LogIn(upvstest.Statutory())
		s.Clock.Advance(15 * time.Minute)
	}
	members := map[websso.Key]int{}
	for _, entry := range store.entries {
		for _, key := range entry.LogoutKeys {
			members[key]++
		}
	}
	most := 0
	for _, count := range members {
		most = max(most, count)
	}
	if most != 4 {
		t.Errorf("the largest list has %d sessions, want the four of one hour", most)
	}
}

func TestEndSessionsReachesRecordsOfTheFirstRelease(t *testing.T) {
	t.Parallel()
	for _, usedBefore := range []bool{false, true} {
		s, store := newWatchedStore(t)
		session := new(websso.Session)
		testkit.Must(0, session.UnmarshalBinary(testkit.Must(os.ReadFile("../../testdata/session-v1.json"))))
		testkit.Must(0, store.Put(t.Context(), testkit.V1SessionKey, websso.Entry{Session: session, TTL: time.Hour}))
		get := func() testkit.Page { return testkit.NewBrowser(t).Get(s.URL, "Accept", "", "Cookie", testkit.V1Cookie) }
		if s.Clock.Advance(time.Minute); usedBefore {
			get().Want(t, 200, "")
			if get().Want(t, 200, ""); store.updates.Load() != 1 {
				t.Errorf("%d writes", store.updates.Load())
			}
		}
		testkit.Must(0, s.SSO.EndSessions(t.Context(), upvstest.Delegated().Subject.ID))
		s.Clock.Advance(15 * time.Minute)
		get().Want(t, 401, middleware.CodeUnauthenticated)
	}
}

func TestEndSessionsReportsFailure(t *testing.T) {
	t.Parallel()
	s, store := newFaultyStore(t)
	testkit.WantError(t, s.SSO.EndSessions(t.Context(), uuid.Nil), "nil UUID")
	store.fail("Logout")
	testkit.WantError(t, s.SSO.EndSessions(t.Context(), upvstest.Self().Actor.ID), "switched off")
}

func TestEndSessionsGoesByOurOwnClock(t *testing.T) {
	t.Parallel()
	for _, ahead := range []time.Duration{20 * time.Second, -20 * time.Second} {
		s, b := testkit.NewService(t, sliding), testkit.NewBrowser(t)
		deliver := func(x *testkit.Exchange) testkit.Page {
			x.Now = s.Clock.Now().Add(ahead)
			return x.Deliver(b, x.Success(upvstest.Self()))
		}
		onItsWay := s.Begin(b, "/")
		s.Clock.Advance(300 * time.Millisecond)
		testkit.Must(0, s.SSO.EndSessions(t.Context(), upvstest.Self().Actor.ID))
		deliver(onItsWay).Want(t, 400, middleware.CodeLoginExpired)
		testkit.WantText(t, s.Log.Take(), "already been logged out")

		deliver(s.Begin(b, "/")).Want(t, 303, "")
		if s.Clock.Advance(2 * time.Minute); !s.LoggedIn(b) {
			t.Errorf("with the IdP %v ahead, an extension ends the later login", ahead)
		}
	}
}
