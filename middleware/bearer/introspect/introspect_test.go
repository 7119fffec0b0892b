package introspect_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop"
	"github.com/upvsauth/upvsauth/middleware/bearer/introspect"
	"github.com/upvsauth/upvsauth/upvstest"
)

type edits = testkit.JSON

const name = "https://issuer.invalid"

// issuer answers from a table, and knows no other token.
type issuer struct {
	clock   testkit.Clock
	replies sync.Map // token to http.HandlerFunc
	asked   atomic.Int64
}

func (i *issuer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	i.asked.Add(1)
	known, _ := i.replies.Load(r.PostFormValue("token"))
	reply, ok := known.(http.HandlerFunc)
	switch user, password, _ := r.BasicAuth(); {
	case user != "my%3Aapi" || password != "a+b%2B%25%C5%BE" || r.URL.RawQuery != "": //nolint:gosec // a test's secret
		w.WriteHeader(http.StatusUnauthorized)
	case ok:
		reply(w, r)
	default:
		_, _ = w.Write([]byte(`{"active":false}`))
	}
}

func (i *issuer) active(e edits) []byte {
	return testkit.Claims(name, i.clock.Now()).With(edits{"active": "true", "token_type": `"Bearer"`}).With(e).Bytes()
}

func (i *issuer) add(e edits) string {
	return i.answer(testkit.Body(i.active(e)))
}

var serial atomic.Int64

func (i *issuer) answer(reply http.HandlerFunc) string {
	token := fmt.Sprint("secret+/=", serial.Add(1))
	i.replies.Store(token, reply)
	return token
}

func (i *issuer) config(url string) introspect.Config {
	return introspect.Config{Issuer: name, URL: url, ClientID: "my:api", ClientSecret: "a b+%ž", Audiences: []string{testkit.Audience}, Now: i.clock.Now}
}

func (i *issuer) authenticator(t *testing.T, change ...func(*introspect.Config)) *introspect.Authenticator {
	server := httptest.NewServer(i)
	t.Cleanup(server.Close)
	config := i.config(server.URL)
	for _, f := range change {
		f(&config)
	}
	a := testkit.Must(introspect.New(config))
	t.Cleanup(func() { _ = a.Close() })
	return a
}

func start(t *testing.T, change ...func(*introspect.Config)) (*issuer, *testkit.API) {
	i := &issuer{}
	return i, testkit.NewAPI(t).Serve(i.authenticator(t, change...))
}

func (i *issuer) wantAsked(t *testing.T, want int64) {
	t.Helper()
	if got := i.asked.Swap(0); got != want {
		t.Errorf("the issuer was asked %d times, want %d", got, want)
	}
}

func TestRepliesAreJudgedLikeTokens(t *testing.T) {
	t.Parallel()
	i, api := start(t, func(c *introspect.Config) { c.MaxMisses = 1000 })
	soon := testkit.Unix(i.clock.Now().Add(time.Minute))
	for _, harmless := range []edits{
		nil, {"iss": "", "exp": "", "iat": ""}, {"aud": `["a","my-api"]`, "token_type": `"bearer"`}, {"token_type": "", "token_use": `"access_token"`}, {"typ": `"Bearer"`, "cnf": "null"},
	} {
		testkit.WantText(t, api.Get("/", i.add(harmless)).Want(t, 200, "").Body, fmt.Sprint(upvstest.Delegated().Principal()), "issuer="+name, "scopes=[read write]")
	}
	for cause, cases := range map[string][]edits{
		"is not active":          {{"active": "false"}},
		"aud names none":         {{"aud": `"other"`}},
		"has no aud":             {{"aud": ""}},
		"may be of a refresh":    {{"token_type": ""}},
		"is not an access token": {{"token_type": `"refresh_token"`}, {"token_use": `"refresh_token"`}, {"typ": `"Refresh"`}, {"typ": `"ID"`}, {"token_type": "1"}},
		"another issuer":         {{"iss": `"https://other.invalid"`}},
		"has expired":            {{"exp": testkit.Unix(i.clock.Now())}},
		"not yet valid":          {{"nbf": soon}},
		"act is missing":         {{"act": ""}},
		"proof is not checked":   {{"cnf": `{"jkt":"a"}`}, {"cnf": `{"x5t#S256":"a"}`}},
		"names no key":           {{"token_type": `"DPoP"`}},
	} {
		for _, e := range cases {
			api.Refuses(api.Get("/", i.add(e)), 401, middleware.CodeInvalidToken, cause)
		}
	}
	twice := strings.Replace(string(i.active(nil)), "{", `{"active":false,`, 1)
	api.Refuses(api.Get("/", i.answer(testkit.Body([]byte(twice)))), 401, middleware.CodeInvalidToken, "is repeated")
	api.Get("/admin", i.add(nil)).Want(t, 403, middleware.CodeInsufficientScope)

	i, api = start(t, func(c *introspect.Config) {
		c.AllowMissingType, c.ScopeClaim, c.Levels = true, []string{"scp"}, claims.Levels{"gold": claims.Level4}
	})
	own := i.add(edits{"token_type": "", "scp": `"admin"`})
	api.Get("/admin", own).Want(t, 200, "")
	testkit.WantText(t, api.Get("/level4", own).Header.Get("WWW-Authenticate"), `acr_values="gold"`)
	api.Refuses(api.Get("/", i.add(edits{"token_use": `"refresh_token"`})), 401, middleware.CodeInvalidToken, "not an access token")
}

func TestRevocationHoldsWithinTheStatedTime(t *testing.T) {
	t.Parallel()
	i, api := start(t)
	// The time counts from the question, however long the answer takes.
	reply := i.active(nil)
	token := i.answer(func(w http.ResponseWriter, _ *http.Request) {
		i.clock.Advance(4 * time.Second)
		_, _ = w.Write(reply)
	})
	api.Get("/", token).Want(t, 200, "")
	i.replies.Delete(token)
	i.clock.Advance(25 * time.Second)
	api.Get("/", token).Want(t, 200, "")
	i.wantAsked(t, 1)
	i.clock.Advance(time.Second)
	api.Refuses(api.Get("/", token), 401, middleware.CodeInvalidToken, "not active")
	api.Get("/", token).Want(t, 401, middleware.CodeInvalidToken)
	i.wantAsked(t, 1)

	short := i.add(edits{"exp": testkit.Unix(i.clock.Now().Add(10 * time.Second))})
	api.Get("/", short).Want(t, 200, "")
	i.clock.Advance(10 * time.Second)
	api.Refuses(api.Get("/", short), 401, middleware.CodeInvalidToken, "has expired")
}

func TestOutagesAre503AndHoldNoSecret(t *testing.T) {
	t.Parallel()
	i, api := start(t)
	status := func(code int, body string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Location", "/elsewhere")
			w.WriteHeader(code)
			_, _ = fmt.Fprint(w, strings.ReplaceAll(body, "TOKEN", r.PostFormValue("token")))
		}
	}
	for cause, reply := range map[string]http.HandlerFunc{
		"status 500": status(500, "TOKEN"), "status 307": status(307, ""), "with status 401": status(401, `{"active":false}`), "with status 400": status(400, `{"error":"invalid_client"}`),
		"not a JSON object": status(200, "<html>TOKEN"), "active is true or false": status(200, `{"active":"true"}`), "larger than": status(200, strings.Repeat(" ", 70<<10)),
		"EOF": func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	} {
		api.Get("/", i.answer(reply)).Want(t, 503, middleware.CodeUnavailable)
		log := api.Log.Take()
		testkit.WantText(t, log, "level=ERROR", cause)
		testkit.WantNoText(t, log, "secret", "a b+", "a+b")
	}
	api.Get("/", i.answer(status(400, `{"error":"unsupported_token_type"}`))).Want(t, 401, middleware.CodeInvalidToken)

	// Facts that have grown old do not serve through an outage.
	token := i.add(nil)
	api.Get("/", token).Want(t, 200, "")
	i.replies.Store(token, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "20")
		w.WriteHeader(http.StatusTooManyRequests)
	}))
	i.clock.Advance(30 * time.Second)
	i.asked.Store(0)
	api.Get("/", token).Want(t, 503, middleware.CodeUnavailable)
	api.Refuses(api.Get("/", token), 503, middleware.CodeUnavailable, "Retry-After has not passed")
	i.wantAsked(t, 1)
	i.clock.Advance(20 * time.Second)
	testkit.Must(0, api.Auth.Ready(t.Context()))

	_, api = start(t, func(c *introspect.Config) { c.ClientSecret = "wrong" })
	api.Refuses(api.Get("/", "any"), 503, middleware.CodeUnavailable, "refuses our ClientID")
	testkit.WantError(t, api.Auth.Ready(t.Context()), "refuses our ClientID")
}

func bearing(ctx context.Context, token string) *http.Request {
	return (&http.Request{Header: http.Header{"Authorization": {"Bearer " + token}}}).WithContext(ctx)
}

// inMemory returns an authenticator whose questions wait for release, under a fake timer.
func inMemory(i *issuer) (a *introspect.Authenticator, waiting *atomic.Int64, release chan struct{}) {
	config, waiting, release := i.config(name), new(atomic.Int64), make(chan struct{})
	config.HTTPClient = &http.Client{Transport: testkit.Transport(func(w http.ResponseWriter, r *http.Request) {
		if waiting.Add(1); !strings.HasPrefix(r.PostFormValue("token"), "known") {
			<-release
		}
		i.ServeHTTP(w, r)
	})}
	return testkit.Must(introspect.New(config)), waiting, release
}

func TestConcurrentRequestsAskOnceEvenIfTheFirstHangsUp(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		i := &issuer{}
		a, _, release := inMemory(i)
		token := i.add(nil)
		first, hangUp := context.WithCancel(t.Context())
		var wg sync.WaitGroup
		for n := range 50 {
			wg.Go(func() {
				if _, err := a.Authenticate(bearing(map[bool]context.Context{true: first, false: t.Context()}[n == 0], token)); (err != nil) != (n == 0) {
					t.Errorf("request %d: %v", n, err)
				}
			})
			synctest.Wait()
		}
		hangUp()
		synctest.Wait()
		close(release)
		wg.Wait()
		i.wantAsked(t, 1)
	})
}

func TestMadeUpTokensAtOnceAreBoundedAndHoldNoKnownOneUp(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		i := &issuer{}
		a, waiting, release := inMemory(i)
		i.replies.Store("known", testkit.Body(i.active(nil)))
		testkit.Must(a.Authenticate(bearing(t.Context(), "known")))
		i.clock.Advance(time.Minute)
		var wg sync.WaitGroup
		for n := range 1000 {
			wg.Go(func() { _, _ = a.Authenticate(bearing(t.Context(), fmt.Sprint("made-up-", n))) })
		}
		synctest.Wait()
		testkit.Must(a.Authenticate(bearing(t.Context(), "known")))
		if waiting.Load() != 2+32 {
			t.Errorf("%d questions are open", waiting.Load()-2)
		}
		close(release)
		if wg.Wait(); i.asked.Load() > 2+32+20 {
			t.Errorf("the issuer was asked %d times", i.asked.Load())
		}
	})
}

func TestMadeUpTokensAreRationed(t *testing.T) {
	t.Parallel()
	i, api := start(t)
	for range 50 { // real ones cost nothing of the ration
		api.Get("/", i.add(nil)).Want(t, 200, "")
	}
	i.wantAsked(t, 50)
	for n := range 20 {
		api.Get("/", fmt.Sprint("made-up-", n)).Want(t, 401, middleware.CodeInvalidToken)
	}
	api.Refuses(api.Get("/", "one-more"), 503, middleware.CodeUnavailable, "too many new tokens")
	api.Refuses(api.Get("/", strings.Repeat("a", 17<<10)), 401, middleware.CodeInvalidToken, "longer than")
	api.Get("/", "another")
	testkit.WantNoText(t, api.Log.Take(), "level=ERROR")
	i.wantAsked(t, 20)
	i.clock.Advance(50 * time.Millisecond)
	api.Get("/", i.add(nil)).Want(t, 200, "")
}

func TestTokensGoOnlyToIssuersThatMayKnowThem(t *testing.T) {
	t.Parallel()
	down, prefixed, last := &issuer{}, &issuer{}, &issuer{}
	jwts := testkit.Must(bearer.New(bearer.Config{Issuers: []bearer.Issuer{{URL: "urn:jwt", Audiences: []string{testkit.Audience}, Keys: testkit.RSAKey("a").JWK()}}, Now: last.clock.Now}))
	api := testkit.NewAPI(t).Serve(
		prefixed.authenticator(t, func(c *introspect.Config) { c.Issuer, c.TokenPrefix = "urn:prefixed", "pre_" }),
		down.authenticator(t, func(c *introspect.Config) { c.Issuer, c.ClientSecret = "urn:down", "wrong" }), last.authenticator(t), jwts)
	api.Get("/", last.add(nil)).Want(t, 200, "")
	api.Refuses(api.Get("/", "unknown"), 503, middleware.CodeUnavailable, "urn:down") // which might have known it
	prefixed.wantAsked(t, 0)
	last.wantAsked(t, 2)

	sign := func(issuer string) string { return testkit.RSAKey("a").Sign(testkit.Claims(issuer, last.clock.Now())) }
	api.Get("/", sign("urn:jwt")).Want(t, 200, "")
	last.wantAsked(t, 0)
	api.Refuses(api.Get("/", sign(name)), 401, middleware.CodeInvalidToken, "not active at "+name)
	last.wantAsked(t, 1)
}

func TestCachedFactsAreNoVerdict(t *testing.T) {
	t.Parallel()
	clock, api := &testkit.Clock{}, testkit.NewAPI(t)
	idp := upvstest.Start(t, upvstest.Config{Key: testkit.Key("idp"), Now: clock.Now})
	api.Serve(testkit.Must(introspect.New(introspect.Config{
		Issuer: idp.URL(), URL: idp.URL() + "/introspect", ClientID: "a", ClientSecret: "b", Audiences: []string{"api"}, Now: clock.Now,
		Bindings: []bearer.Binding{testkit.Must(dpop.New(dpop.Config{PublicURL: api.Origin()}))},
	})))
	token := idp.Issue(upvstest.Self(), "api", upvstest.TokenOptions{Opaque: true, DPoP: true})
	proven := func(client *upvstest.IdP) testkit.Page {
		r := api.Request("/", "")
		client.Prove(r, token, "")
		return api.Send(r)
	}
	api.Refuses(api.Get("/", token), 401, middleware.CodeInvalidToken, "under the scheme Bearer")
	proven(idp).Want(t, 200, "")
	api.Refuses(proven(upvstest.Start(t, upvstest.Config{Key: testkit.Key("idp"), Now: clock.Now})), 401, middleware.CodeInvalidToken, "another key")
	idp.Revoke(token)
	clock.Advance(30 * time.Second)
	api.Refuses(proven(idp), 401, middleware.CodeInvalidToken, "not active")
}

func TestConfigIsChecked(t *testing.T) {
	t.Parallel()
	_, err := introspect.New(introspect.Config{URL: "http://issuer.invalid", CacheFor: time.Hour, MaxMisses: -1, RolesClaim: []string{}, InactiveStatus: 500})
	testkit.WantError(t, err, "Issuer is missing", "ClientID is missing", "ClientSecret is missing", "URL must be https", "Audiences is", "CacheFor is", "MaxMisses is", "RolesClaim: is", "InactiveStatus is")
	config := new(issuer).config("http://issuer.invalid")
	config.AllowHTTP = true
	testkit.Must(introspect.New(config))
}
