package e2e

import (
	"context"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// lastEntry keeps what a login has stored.
type lastEntry struct {
	websso.Store
	id    websso.Key
	entry websso.Entry
}

func (l *lastEntry) Put(ctx context.Context, id websso.Key, entry websso.Entry) error {
	if len(entry.LogoutKeys) > 0 {
		l.id, l.entry = id, entry
	}
	return l.Store.Put(ctx, id, entry)
}

// A login is too slow for thousands of rounds, so each round stores one again. The
// instance that extends is new each time, and so has yet to write.
func TestExtensionsRaceEveryWayOfEnding(t *testing.T) {
	const rounds = 300
	server, persona := proc.StartRedis(t, nil), upvstest.Delegated()
	admin, first := server.Client(), &lastEntry{Store: newStore(server.Client(), key1)}
	one := testkit.NewService(t, func(c *websso.Config) {
		c.Store, c.IdleTimeout, c.SessionLifetime = first, 20*time.Minute, 8*time.Hour
	})
	b, login := one.LogIn(persona)
	cookie := b.Cookies(one.URL)[0]
	request := func(method, path string) *http.Request {
		r := httptest.NewRequestWithContext(t.Context(), method, path, nil)
		r.AddCookie(cookie)
		return r
	}
	one.Clock.Advance(2 * time.Minute)
	idp, config := one.IdP(testkit.Key("idp")), one.Config
	config.Store = newStore(server.Client(), key1)
	idpLogout := testkit.Must(idp.LogoutRequest(idp.Peer.Logout.Pick(false), saml2.NewID(), login, ""))

	for name, end := range map[string]func(){
		"our logout":       func() { one.SSO.ServeHTTP(httptest.NewRecorder(), request(http.MethodPost, "/saml/logout")) },
		"the IdP's logout": func() { one.SSO.ServeHTTP(httptest.NewRecorder(), request(http.MethodGet, idpLogout.URL)) },
		"EndSessions":      func() { testkit.Must(0, one.SSO.EndSessions(t.Context(), persona.Subject.ID)) },
	} {
		random, outcomes := rand.New(rand.NewPCG(9, 9)), map[int]int{} //nolint:gosec // seeded on purpose
		// Each outcome moves this towards the lead at which the two meet on this machine.
		tie := 0
		for round := range rounds {
			testkit.Must(admin.FlushAll(t.Context()).Result())
			testkit.Must(0, first.Put(t.Context(), first.id, first.entry))
			two, answer := testkit.Must(websso.New(config)), httptest.NewRecorder()
			// Round trips to Redis shift one side against the other.
			lead := tie + random.IntN(16) - 8
			delay := func(trips int) {
				for range trips {
					admin.Ping(t.Context())
					runtime.Gosched()
				}
			}
			var wg sync.WaitGroup
			wg.Go(func() { delay(lead); two.ServeHTTP(answer, request(http.MethodPost, "/saml/session")) })
			wg.Go(func() { delay(-lead); end() })
			wg.Wait()
			if outcomes[answer.Code]++; answer.Code == http.StatusOK {
				tie++
			} else {
				tie--
			}
			if _, err := two.Authenticate(request(http.MethodGet, "/")); err == nil || admin.Exists(t.Context(), "upvsauth:session:"+first.id.String()).Val() != 0 {
				t.Fatalf("in round %d the session outlives %s", round, name)
			}
		}
		t.Logf("%s: the extension came first %d times, and too late %d times", name, outcomes[200], outcomes[401])
		if outcomes[200] == 0 || outcomes[401] == 0 || outcomes[200]+outcomes[401] != rounds {
			t.Errorf("%s was no race: %v", name, outcomes)
		}
	}
}

// Redis's own clock cannot be injected, so this compares what each key has left.
func TestLogoutKeysLastAsLongAsAnExtendedSession(t *testing.T) {
	client := proc.StartRedis(t, nil).Client()
	s := testkit.NewService(t, func(c *websso.Config) {
		c.Store, c.IdleTimeout, c.SessionLifetime = newStore(client), 20*time.Minute, 8*time.Hour
	})
	b, _ := s.LogIn(upvstest.LowLevel())
	x := s.Begin(b, "/level3")
	x.Deliver(b, x.Success(upvstest.LowLevel()))
	keys := client.Keys(t.Context(), "upvsauth:logout:*").Val()
	for _, key := range keys {
		client.PExpire(t.Context(), key, client.PTTL(t.Context(), key).Val()-15*time.Minute)
	}
	s.Clock.Advance(15 * time.Minute)
	b.Get(s.URL).Want(t, 200, "")
	var left []time.Duration
	for _, key := range keys {
		left = append(left, client.PTTL(t.Context(), key).Val().Round(time.Minute))
	}
	// Two keys for each login and the person's must last. That of the login's request need not.
	if slices.Sort(left); len(left) != 6 || left[1] < 20*time.Minute {
		t.Errorf("the keys have %v left", left)
	}
}
