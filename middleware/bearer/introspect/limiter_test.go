package introspect_test

import (
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop"
	"github.com/upvsauth/upvsauth/middleware/bearer/introspect"
	"github.com/upvsauth/upvsauth/upvstest"
)

// sendFrom only labels the request: nothing is sent to the address.
func sendFrom(t *testing.T, a *introspect.Authenticator, address, token string) error {
	r := bearing(t.Context(), token)
	r.RemoteAddr = address
	r.Header.Set("X-Forwarded-For", fmt.Sprint("10.0.0.", serial.Add(1)%256))
	_, err := a.Authenticate(r)
	return err
}

func madeUp() string { return fmt.Sprint("made-up-", serial.Add(1)) }

func TestFloodersMeetTheirOwnLimitAndTheIssuerItsRate(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		address func(n int) string
		burst   int64
	}{
		"one peer":  {func(n int) string { return fmt.Sprint("192.0.2.1:", 1000+n) }, 20},
		"mapped":    {func(n int) string { return []string{"192.0.2.1", "[::ffff:192.0.2.1]:1"}[n%2] }, 20},
		"one /64":   {func(n int) string { return fmt.Sprintf("[2001:db8::%x:1]:1", n) }, 20},
		"ten peers": {func(n int) string { return fmt.Sprint("192.0.2.", n%10, ":1") }, 64},
	} {
		t.Run(name, func(t *testing.T) {
			i := &issuer{}
			a := i.authenticator(t)
			const steps = 30 // of 100 ms
			for step := range steps {
				for n := range 100 {
					_ = sendFrom(t, a, c.address(n), madeUp())
				}
				other := []string{"198.51.100.1:1", "[2001:db8:0:1::1]:1"}[step%2]
				if err := sendFrom(t, a, other, i.add(nil)); err != nil {
					t.Fatalf("step %d: %v", step, err)
				}
				testkit.WantError(t, sendFrom(t, a, c.address(0), madeUp()), "over its rate limit")
				i.clock.Advance(100 * time.Millisecond)
			}
			const sustained = 2 * (steps - 1)
			if misses := i.asked.Load() - steps; misses > c.burst+sustained || misses < 20+sustained {
				t.Errorf("the issuer was asked about %d made-up tokens", misses)
			}
		})
	}
}

func TestAClientPassesBetweenAFloodOfTokensAndOneOfProofs(t *testing.T) {
	t.Parallel()
	clock, api := &testkit.Clock{}, testkit.NewAPI(t)
	idp := upvstest.Start(t, upvstest.Config{Key: testkit.Key("idp"), Now: clock.Now})
	api.Serve(testkit.Must(introspect.New(introspect.Config{
		Issuer: idp.URL(), URL: idp.URL() + "/introspect", ClientID: "a", ClientSecret: "b", Audiences: []string{"api"}, Now: clock.Now,
		Caller:   func(r *http.Request) netip.Addr { return netip.MustParseAddr(r.URL.Path[1:]) },
		Bindings: []bearer.Binding{testkit.Must(dpop.New(dpop.Config{PublicURL: api.Origin(), Replays: &dpop.MemoryStore{MaxProofs: 50, Now: clock.Now}}))},
	})))
	proven := func(path string, p upvstest.Persona) testkit.Page {
		r := api.Request(path, "")
		idp.Prove(r, idp.Issue(p, "api", upvstest.TokenOptions{Opaque: true, DPoP: true}), "")
		return api.Send(r)
	}
	statuses := map[int]int{}
	for range 5 {
		for range 30 {
			statuses[api.Get("/192.0.2.1", madeUp()).Status]++
			statuses[proven("/192.0.2.2", upvstest.Delegated()).Status]++
		}
		proven("/192.0.2.3", upvstest.Self()).Want(t, 200, "")
		clock.Advance(time.Second)
	}
	if statuses[401] != 5*20 || statuses[200] > 50 || statuses[200]+statuses[503] != 200 {
		t.Errorf("the flooders got %v", statuses)
	}
}

func TestMissesAreBoundedWhateverTheNumberOfCallers(t *testing.T) {
	t.Parallel()
	i := &issuer{}
	a := i.authenticator(t)
	for n := range 1000 {
		_ = sendFrom(t, a, fmt.Sprintf("[2001:db8:%x::1]:1", n), madeUp())
	}
	i.wantAsked(t, 64)
	i.clock.Advance(-time.Hour) // which must not make them last
	testkit.WantError(t, sendFrom(t, a, "192.0.2.1:1", madeUp()), "too many new tokens")
	i.clock.Advance(time.Second)
	testkit.Must(0, sendFrom(t, a, "192.0.2.1:1", i.add(nil)))
}

func TestCallerIsWhoTheUsersFunctionSays(t *testing.T) {
	t.Parallel()
	i, api := start(t, func(c *introspect.Config) {
		c.Caller = func(r *http.Request) netip.Addr { return netip.MustParseAddr(r.URL.Path[1:]) }
	})
	for range 20 {
		api.Get("/192.0.2.1", madeUp()).Want(t, 401, middleware.CodeInvalidToken)
	}
	if api.Refuses(api.Get("/192.0.2.1", i.add(nil)), 503, middleware.CodeUnavailable, "this caller is over its").Header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	api.Get("/192.0.2.2", i.add(nil)).Want(t, 200, "")
}

func TestOpenQuestionsOfOneCallerHoldNoOtherUp(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		i := &issuer{}
		a, _, release := inMemory(i)
		var wg sync.WaitGroup
		var refused atomic.Int64
		for range 32 + 4096 + 5 {
			wg.Go(func() {
				if err := sendFrom(t, a, "192.0.2.1:1", madeUp()); strings.Contains(err.Error(), "too many introspection requests") {
					refused.Add(1)
				}
			})
		}
		if synctest.Wait(); refused.Load() != 5 {
			t.Errorf("%d are refused at once", refused.Load())
		}
		began := time.Now()
		for _, token := range []string{"known-1", "known-2"} { // only in that the issuer answers at once
			i.replies.Store(token, testkit.Body(i.active(nil)))
		}
		testkit.Must(0, sendFrom(t, a, "192.0.2.2:1", "known-1"))
		close(release)
		wg.Wait()
		testkit.Must(0, sendFrom(t, a, "192.0.2.2:1", "known-2"))
		if i.wantAsked(t, 32+2); time.Since(began) != 0 {
			t.Error("someone has waited for a timeout")
		}
	})
}

func TestGoodTokensWaitForTheirTurnUntilTheTimeout(t *testing.T) {
	t.Parallel()
	for stall, want := range map[time.Duration]int64{0: 0, time.Minute: 200 - 32} {
		synctest.Test(t, func(t *testing.T) {
			i := &issuer{}
			a, _, release := inMemory(i)
			var wg sync.WaitGroup
			var gaveUp atomic.Int64
			for range 200 {
				wg.Go(func() {
					if err := sendFrom(t, a, "192.0.2.1:1", i.add(nil)); err != nil && (stall == 0 || strings.Contains(err.Error(), "waiting in the introspection queue")) {
						gaveUp.Add(1)
					}
				})
			}
			synctest.Wait()
			time.Sleep(stall) // on the fake timer
			close(release)
			if wg.Wait(); gaveUp.Load() != want {
				t.Errorf("after %v, %d have given up", stall, gaveUp.Load())
			}
			testkit.Must(0, sendFrom(t, a, "192.0.2.2:1", i.add(nil)))
		})
	}
}

func TestTokensThatWereGoodAreNoFlood(t *testing.T) {
	t.Parallel()
	for name, e := range map[string]func(now time.Time) edits{
		"revoked": func(time.Time) edits { return nil },
		"expired": func(now time.Time) edits { return edits{"exp": testkit.Unix(now.Add(10 * time.Second))} },
	} {
		t.Run(name, func(t *testing.T) {
			const proxy = "192.0.2.1:1"
			i := &issuer{}
			a, tokens := i.authenticator(t), make([]string, 600)
			for n := range tokens {
				tokens[n] = i.add(e(i.clock.Now()))
				testkit.Must(0, sendFrom(t, a, proxy, tokens[n]))
			}
			i.replies.Clear()
			for range 2 { // their clients keep trying
				i.clock.Advance(30 * time.Second)
				for _, token := range tokens {
					testkit.WantError(t, sendFrom(t, a, proxy, token), "not active")
				}
				testkit.Must(0, sendFrom(t, a, proxy, i.add(nil)))
			}
		})
	}
}
