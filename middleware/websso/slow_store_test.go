package websso_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestAPageWaitsAQuarterOfASecondForItsExtension(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		write, wait time.Duration
		loggedOut   bool // just before the write
		want        error
	}{
		"a quick write":                {write: 100 * time.Millisecond, wait: 100 * time.Millisecond},
		"a slow write":                 {write: 3 * time.Second, wait: 250 * time.Millisecond},
		"a quick write after a logout": {write: 100 * time.Millisecond, wait: 100 * time.Millisecond, loggedOut: true, want: middleware.ErrNoCredential},
		"a slow write after a logout":  {write: 3 * time.Second, wait: 250 * time.Millisecond, loggedOut: true},
	} {
		s, store := newWatchedStore(t, sliding)
		b, _ := s.LogIn(upvstest.Self())
		s.Clock.Advance(19 * time.Minute)
		synctest.Test(t, func(t *testing.T) { // the bubble's clock jumps while everything waits
			sso := testkit.Must(websso.New(s.Config))
			defer func() { _ = sso.Close() }()
			store.beforeUpdate = func() {
				<-time.After(c.write)
				if c.loggedOut {
					testkit.Must(0, sso.EndSessions(context.Background(), upvstest.Self().Actor.ID))
				}
			}
			ctx, finishRequest := context.WithCancel(t.Context())
			r := httptest.NewRequestWithContext(ctx, http.MethodGet, s.URL, nil)
			for _, cookie := range b.Cookies(s.URL) {
				r.AddCookie(cookie)
			}
			began := time.Now()
			_, err := sso.Authenticate(r)
			finishRequest()
			if waited := time.Since(began); waited != c.wait || !errors.Is(err, c.want) {
				t.Errorf("with %s, the page waits %v and gets %v", name, waited, err)
			}
			<-time.After(c.write)
			synctest.Wait()
		})
		store.beforeUpdate = nil
		if !c.loggedOut {
			s.Clock.Advance(19 * time.Minute)
		}
		if s.LoggedIn(b) == c.loggedOut {
			t.Errorf("after %s, logged in: %t", name, c.loggedOut)
		}
	}
}

func TestAStoreThatPanicsInAnExtensionEndsNoProcess(t *testing.T) {
	t.Parallel()
	s, store := newWatchedStore(t, sliding)
	b, _ := s.LogIn(upvstest.Self())
	s.Clock.Advance(time.Minute)
	store.beforeUpdate = func() { panic("a bug") }
	b.Get(s.URL).Want(t, 200, "")
	testkit.Poll(t, time.Millisecond, time.Minute, "the warning", func() bool { return strings.Contains(s.Log.Take(), "the store has panicked") })
}

// crowdStore has one live session in the first index that is read after each call of next.
type crowdStore struct {
	websso.Store
	session *websso.Session
	listed  atomic.Bool
	key     websso.Key
}

func (s *crowdStore) Listed(context.Context, websso.Key) ([]websso.Key, error) {
	if s.listed.Swap(true) {
		return nil, nil
	}
	return []websso.Key{s.key}, nil
}

func (s *crowdStore) Get(context.Context, websso.Key) (*websso.Session, error) { return s.session, nil }

func (*crowdStore) Logout(context.Context, websso.Key, time.Time, time.Duration) error { return nil }

// next makes the session another one. A record without a session ID gets one from its key.
func (s *crowdStore) next(number int) {
	copy(s.key[:], strconv.Itoa(number)+".")
	s.listed.Store(false)
}

func TestTenThousandCallsOfOnLogoutWaitOutAnOutage(t *testing.T) {
	t.Parallel()
	const limit = 10_000
	s := testkit.NewService(t)
	store := &crowdStore{session: new(websso.Session)}
	testkit.Must(0, store.session.UnmarshalBinary(testkit.Must(os.ReadFile("../../testdata/session-v1.json"))))
	synctest.Test(t, func(t *testing.T) {
		var hook struct {
			sync.Mutex
			up, hangs   bool
			open, worst int // calls at once
			heard       map[string]bool
		}
		hook.heard = map[string]bool{}
		config := s.Config
		config.Store = store
		config.OnLogout = func(_ context.Context, id string) error {
			hook.Lock()
			defer hook.Unlock()
			if hook.up {
				hook.heard[id] = true
				return nil
			}
			if hook.hangs {
				hook.open++
				hook.worst = max(hook.worst, hook.open)
				hook.Unlock()
				<-time.After(time.Second)
				hook.Lock()
				hook.open--
			}
			return errDown
		}
		set := func(state *bool) {
			hook.Lock()
			defer hook.Unlock()
			*state = true
		}
		sso := testkit.Must(websso.New(config))
		defer func() { _ = sso.Close() }()
		logOut := func(number int) {
			store.next(number)
			testkit.Must(0, sso.EndSessions(t.Context(), upvstest.Self().Actor.ID))
		}

		for number := range limit {
			logOut(number)
		}
		testkit.WantNoText(t, s.Log.Take(), "gave up")
		logOut(limit)
		testkit.WantText(t, s.Log.Take(), "gave up calling OnLogout", "full, with 10000 waiting")

		set(&hook.hangs)
		<-time.After(4*time.Minute + 50*time.Second)
		set(&hook.up)
		<-time.After(5 * time.Second)
		hook.Lock()
		defer hook.Unlock()
		if len(hook.heard) != limit || hook.worst > 64 {
			t.Errorf("OnLogout has heard of %d sessions, and has had %d calls at once", len(hook.heard), hook.worst)
		}
	})
}
