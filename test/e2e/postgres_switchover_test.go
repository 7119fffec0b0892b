package e2e

import (
	"context"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// fleet is two instances that share their sessions.
type fleet struct {
	pages [2]string // the URL of a guarded page on each
	// logIn returns a session's cookie, and logOut reports whether its logout is confirmed. Both use the first instance.
	logIn  func() string
	logOut func(cookie string) bool
}

func libraryFleet(t *testing.T, url string) fleet {
	store := func(driver string) websso.Store { return newPGStore(t, fillPool(t, proc.OpenDB(t, driver, url)), key1) }
	first := instance(t, store("pgx"), nil)
	second := instance(t, store("postgres"), first)
	return fleet{
		pages: [2]string{first.URL, second.URL},
		logIn: func() string {
			b := testkit.NewBrowser(t)
			b.Send(saml2.Post(first.Begin(b, "/saml/login").Success(upvstest.Self()), first.URL+"/saml/acs", "")).Want(t, 303, "")
			var cookies []string
			for _, cookie := range b.Cookies(first.URL) {
				cookies = append(cookies, cookie.String())
			}
			return strings.Join(cookies, "; ")
		},
		logOut: func(cookie string) bool { return statusOf(t, "POST", first.URL+"/saml/logout", cookie) < 400 },
	}
}

func gatewayFleet(t *testing.T, url string) fleet {
	idp, service := upvstest.Start(t, upvstest.Config{}), serveOnAPort(t, echoHeader("Upvs-Delegation"))
	config := `
saml: {entity_id: "urn:test", signing: {key: sp-signing.key, certificate: sp-signing.crt}, idp_metadata: ` + testkit.Quote(write(t, t.TempDir(), "idp.xml", idp.Metadata())) + `}
routes: [{match: /, delegation: any}]
` + postgresAt(t, strings.Replace(url, "target_session_attrs=read-write&connect_timeout=1&", "", 1)) // the gateway needs neither
	first, second := startGateway(t, "proxy", service, config), startGateway(t, "proxy", service, config)
	testkit.Must(0, idp.Register([]byte(first.raw("GET /saml/metadata").Body)))
	return fleet{
		pages:  [2]string{first.url + "/page", second.url + "/page"},
		logIn:  func() string { return strings.TrimPrefix(first.logIn("self"), "Cookie: ") },
		logOut: func(cookie string) bool { return statusOf(t, "POST", first.url+"/saml/logout", cookie) < 400 },
	}
}

func statusOf(t *testing.T, method, url, cookie string) int {
	request := testkit.Must(http.NewRequestWithContext(context.WithoutCancel(t.Context()), method, url, nil))
	request.Header.Set("Cookie", cookie)
	response := testkit.Must(http.DefaultTransport.RoundTrip(request)) //nolint:bodyclose // the linter does not see through Must
	_ = response.Body.Close()
	return response.StatusCode
}

// visitor is a session, and how far its logout has come.
type visitor struct {
	cookie        string
	leaving, left atomic.Bool
}

func TestEveryInstanceFollowsThePrimary(t *testing.T) {
	built(t, "./cmd/upvsauth") // once, before the parallel tests need it
	t.Parallel()
	for kind, start := range map[string]func(*testing.T, string) fleet{"library": libraryFleet, "gateway": gatewayFleet} {
		for name, retire := range map[string]func(*testing.T, *proc.Postgres){
			"switchover": setReadOnly,
			"failover":   func(_ *testing.T, old *proc.Postgres) { old.Kill() },
			"silence":    func(_ *testing.T, old *proc.Postgres) { old.Freeze() },
		} {
			if kind == "library" && name == "silence" {
				continue // lib/pq keeps its connections to a silent server, as the manual says
			}
			t.Run(kind+"/"+name, func(t *testing.T) {
				t.Parallel()
				old := startDatabase(t)
				next := old.StartStandby()
				f := start(t, proc.PostgresURL("app", old.Port, next.Port))
				visitors := make([]*visitor, 12)
				for i := range visitors {
					visitors[i] = &visitor{cookie: f.logIn()}
				}
				var reads, ofEnded, unavailable atomic.Int64
				read := func(page string, v *visitor) int {
					left := v.left.Load()
					status := statusOf(t, "GET", page, v.cookie)
					if reads.Add(1); left {
						ofEnded.Add(1)
					}
					switch {
					case status == 503:
						unavailable.Add(1)
					case status == 200 && !left, status == 401 && v.leaving.Load():
					case !t.Failed():
						t.Errorf("a session got %d; its logout has begun: %t, and is confirmed: %t", status, v.leaving.Load(), left)
					}
					return status
				}
				logOut := func(some []*visitor) {
					for _, v := range some {
						v.leaving.Store(true)
						proc.Eventually(t, "a logout is confirmed", func() bool { return f.logOut(v.cookie) })
						v.left.Store(true)
						read(f.pages[1], v)
					}
				}
				ctx, cancel := context.WithCancel(t.Context())
				var load sync.WaitGroup
				defer func() { cancel(); load.Wait() }()
				for worker := range 8 {
					load.Go(func() {
						for n, pace := worker, time.Tick(10*time.Millisecond); ctx.Err() == nil; n++ {
							read(f.pages[worker%2], visitors[n%len(visitors)])
							<-pace
						}
					})
				}
				keepReading := func() {
					before := reads.Load()
					proc.Eventually(t, "the load goes on", func() bool { return reads.Load() > before+400 })
				}
				logOut(visitors[:4])
				keepReading()

				retire(t, old)
				next.Exec("SELECT pg_promote()")
				promoted := time.Now()
				logOut(visitors[4:5])
				for i, page := range f.pages { // only the new primary knows of that logout
					proc.Eventually(t, "an instance has moved", func() bool { return t.Failed() || read(page, visitors[4]) == 401 && read(page, visitors[11]) == 200 })
					took := time.Since(promoted)
					if t.Logf("instance %d used the new primary within %v", i+1, took.Round(time.Millisecond)); took > 30*time.Second {
						t.Error("that is too late")
					}
				}
				logOut(visitors[5:8])
				if status := statusOf(t, "GET", f.pages[1], f.logIn()); status != 200 {
					t.Error("a new session gets", status)
				}
				keepReading()
				t.Logf("%d reads, %d of ended sessions, %d with 503", reads.Load(), ofEnded.Load(), unavailable.Load())
			})
		}
	}
}
