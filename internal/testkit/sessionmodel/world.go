package sessionmodel

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

const (
	baseURL  = "https://sp.invalid"
	entityID = "https://sp.example"
	farewell = "/goodbye" // where a logout asks to end
)

// world is one run. Its clock is that of the bubble.
type world struct {
	t *testing.T
	setup
	backend   *backend
	instances []instance
	service   *saml2.Entity
	browsers  [browsers]profile
	tabs      []*tab
	names     int // that the IdP has given out

	mu                  sync.Mutex // guards the world and its tabs; the run holds it except in pause
	downUntil, failedAt time.Time

	seen   map[event]int
	trace  []string
	broken rule
}

type instance struct {
	http.Handler
	sso *websso.SSO
}

func newWorld(t *testing.T, s setup, b *backend, seen map[event]int) *world {
	time.Sleep(time.Until(testkit.Epoch))
	w := &world{t: t, setup: s, backend: b, seen: seen}
	w.mu.Lock()
	config := websso.Config{
		BaseURL: baseURL, EntityID: entityID, IdPMetadata: testkit.IdPEntity("idp").Metadata(saml2.IdP),
		SigningKey: testkit.Key("sp-signing"), Logger: slog.New(slog.DiscardHandler),
		MinLevel: minLevel, IdleTimeout: s.Idle, SessionLifetime: s.Lifetime, KeepAssertion: s.KeepAssertion,
	}
	w.service = testkit.Must(saml2.ReadMetadata(testkit.Must(websso.Metadata(config)), saml2.SP))
	for _, store := range []websso.Store{b.A, b.B} {
		config.Store = faultyStore{w, store}
		sso := testkit.Must(websso.New(config))
		auth := testkit.Must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{sso}, Logger: config.Logger}))
		mux := http.NewServeMux()
		mux.Handle("/saml/", sso)
		mux.Handle("/", auth.Required(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
		w.instances = append(w.instances, instance{mux, sso})
	}
	return w
}

func (w *world) close() {
	trace := w.trace
	w.releaseHolds(time.Hour)
	w.trace = trace
	w.mu.Unlock()
	for _, i := range w.instances {
		_ = i.sso.Close()
	}
}

// pause lets the service run, until the time has passed and it can do no more.
func (w *world) pause(d time.Duration) {
	w.mu.Unlock()
	defer w.mu.Lock()
	time.Sleep(d)
	synctest.Wait()
}

func (w *world) logf(format string, args ...any) {
	w.trace = append(w.trace, time.Now().UTC().Format("15:04:05 ")+fmt.Sprintf(format, args...))
}

// take carries out a step and checks every session. Steps are a second apart,
// because SAML's times cannot tell the order of two events within one.
func (w *world) take(s step) {
	switch s.action {
	case wait:
		w.releaseHolds(time.Hour)
		w.logf("wait %v", s.wait)
		w.seen[wait]++
		w.pause(s.wait)
	case goOn:
		for _, t := range w.tabs {
			if t.tab == s.tab && (t.next != nil || t.then != nil) {
				w.seen[goOn]++
				t.hops = 0
				w.drive(t)
			}
		}
	default:
		w.open(s)
	}
	w.checkSessions()
	w.releaseHolds(time.Second)
	w.pause(time.Second)
}

// releaseHolds lets go of the calls that could not be held for this much longer.
func (w *world) releaseHolds(more time.Duration) {
	for _, t := range w.tabs {
		if t.release != nil && time.Since(t.heldAt)+more > longestHold {
			w.drive(t)
		}
	}
}

func (w *world) open(s step) {
	t := &tab{step: s, profile: &w.browsers[s.browser]}
	w.tabs = append(w.tabs, t)
	w.seen[s.action]++
	w.logf("browser %d, tab %d: %s", s.browser, s.tab, s.action)
	form := url.Values{"return": {farewell}}
	switch s.action {
	case logIn:
		t.next = &saml2.Outgoing{URL: baseURL + "/saml/login"}
	case stepUp:
		t.next = &saml2.Outgoing{URL: baseURL + "/saml/login?level=4&max_age=300"}
	case postAgain:
		t.next, t.fromIdP = t.lastAnswer, true
	case browse:
		t.next, t.byScript = &saml2.Outgoing{URL: baseURL + "/"}, true
	case extend:
		t.next, t.byScript = &saml2.Outgoing{URL: baseURL + "/saml/session", Form: url.Values{}}, true
	case logOut, scriptLogOut:
		t.next, t.byScript = &saml2.Outgoing{URL: baseURL + "/saml/logout", Form: form}, s.action == scriptLogOut
	case switchOver:
		t.next = &saml2.Outgoing{URL: baseURL + "/saml/switch", Form: form}
	case idpLogOut:
		t.next = &saml2.Outgoing{URL: idpLogoutButton}
	default:
		var err error
		id, sso := people[s.person].Subject.ID, w.instances[t.instance()].sso
		judge := w.watchEndSessions(id)
		w.start(w.t.Context(), t, func(ctx context.Context) { err = sso.EndSessions(ctx, id) }, func() {
			w.logf("    tab %d: EndSessions for the subject of %s returns %v", t.tab, people[s.person].Name, err)
			judge(err)
		})
	}
	w.drive(t)
}

// drive moves a tab until it ends, has made its hops, or is held by the store.
func (w *world) drive(t *tab) {
	if t.release != nil {
		release := t.release
		t.release, t.releasedAt = nil, time.Now()
		close(release)
	}
	for w.await(t) && t.next != nil && t.hops >= 0 {
		if t.hops == 1 {
			t.hops = -1
		} else if t.hops > 1 {
			t.hops--
		}
		if strings.HasPrefix(t.next.URL, testkit.IdPURL) {
			t.next, t.fromIdP = w.visitIdP(t), true
		} else {
			w.send(t)
		}
	}
}

// await reports whether the tab's call has been answered. Time passes only if the
// service pauses between two attempts.
func (w *world) await(t *tab) bool {
	for start := time.Now(); t.then != nil; w.pause(50 * time.Millisecond) {
		switch w.pause(0); {
		case t.release != nil:
			return false
		case t.returned:
			then := t.then
			t.then = nil
			then()
			return true
		case time.Since(start) > time.Minute:
			w.t.Fatalf("a request hangs:\n%s", strings.Join(w.trace, "\n"))
		}
	}
	return true
}
