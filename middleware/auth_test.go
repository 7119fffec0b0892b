package middleware_test

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestMain(m *testing.M) {
	slog.SetDefault(slog.New(slog.DiscardHandler)) // guards without an Auth log there
	os.Exit(m.Run())
}

func TestNoCredential(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	for name, router := range routers {
		t.Run(name, func(t *testing.T) {
			url := a.serve(router(a.auth.Required)) + "/subjects/1?q=a%20b"
			for _, header := range []string{"", "Basic dXNlcjpwYXNz"} {
				page := a.call(url, header).Want(t, 401, middleware.CodeUnauthenticated)
				want := testkit.Problem{Type: "about:blank", Title: "Unauthorized", Detail: "You need to log in.", Status: 401, Code: "unauthenticated", LoginURL: a.URL + "/saml/login"}
				if page.Problem() != want || page.Header.Get("WWW-Authenticate") != "Bearer" {
					t.Errorf("got %+v with %v", page.Problem(), page.Header)
				}
			}
			page := testkit.NewBrowser(t).Get(url).Want(t, 303, "")
			if want := a.URL + "/saml/login?return=%2Fsubjects%2F1%3Fq%3Da%2520b"; page.Next().URL != want || page.Header.Get("Cache-Control") != "no-store" {
				t.Errorf("got %v", page.Header)
			}
			testkit.WantText(t, a.call(a.serve(router(a.auth.Optional))+"/subjects/1", "").Want(t, 200, "").Body, "false")
		})
	}
}

func TestWiringMistakesAreNamed(t *testing.T) {
	a, b := newAPI(t), testkit.NewBrowser(t)
	for _, handler := range []http.Handler{show, a.SSO} { // not mounted, or mounted inside
		url := a.serve(a.auth.Required(handler))
		b.Get(url+"/page").Want(t, 303, "")
		b.Get(url+"/saml/login?return=/page").Want(t, 503, middleware.CodeUnavailable)
		testkit.WantText(t, a.Log.Take(), "level=ERROR", "/saml/login has reached auth.Required")
	}

	defer slog.SetDefault(slog.Default())
	slog.SetDefault(a.Log.Logger())
	a.call(a.serve(middleware.ForbidDelegation()(show)), a.bearer(nil)).Want(t, 401, middleware.CodeUnauthenticated)
	testkit.WantText(t, a.Log.Take(), "level=INFO", "the guard runs outside auth.Required")
}

func TestTokenIsReadFromTheHeaderOnly(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	url := a.serve(a.auth.Required(show))
	a.call(url, a.bearer(nil)).Want(t, 200, "")
	a.call(url+"?access_token="+strings.TrimPrefix(a.bearer(nil), "Bearer "), "").Want(t, 401, middleware.CodeUnauthenticated)
	testkit.WantNoText(t, a.Log.Take(), "eyJ")
}

func TestBadTokenNeverFallsBackToTheCookie(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	b, _ := a.LogIn(upvstest.Self())
	for _, wrap := range []guard{a.auth.Required, a.auth.Optional} {
		url := a.serve(wrap(show))
		testkit.WantText(t, b.Get(url).Want(t, 200, "").Body, "true saml")
		testkit.WantText(t, b.Get(url, "Authorization", a.bearer(nil)).Want(t, 200, "").Body, "true jwt")
		page := b.Get(url, "Authorization", a.bearer(testkit.JSON{"aud": `"other"`})).Want(t, 401, middleware.CodeInvalidToken)
		if got := page.Header.Get("WWW-Authenticate"); got != `Bearer error="invalid_token"` {
			t.Errorf("the challenge is %s", got)
		}
		testkit.WantText(t, a.Log.Take(), "aud names none")
	}
}

func TestWrappedSSOKeepsItsLogin(t *testing.T) {
	t.Parallel()
	a := newAPI(t, func(c *middleware.Config) {
		sso, _ := c.Authenticators[0].(*websso.SSO)
		c.Authenticators[0] = struct{ *websso.SSO }{sso}
	})
	url := a.serve(a.auth.Required(show))
	testkit.WantText(t, testkit.NewBrowser(t).Get(url).Want(t, 303, "").Next().URL, a.URL+"/saml/login")
	b, _ := a.LogIn(upvstest.Self())
	testkit.WantText(t, b.Get(url, "Authorization", a.bearer(nil)).Want(t, 200, "").Body, "true jwt")
}

func TestSessionRefusals(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	b, _ := a.LogIn(upvstest.Delegated())
	for code, guard := range map[middleware.Code]guard{
		middleware.CodeDelegationNotAllowed: middleware.ForbidDelegation(),
		middleware.CodeSubjectMismatch:      middleware.RequireSubject("id"),
		middleware.CodeMissingRole:          middleware.RequireRole("R_MDURZ_WRITER"),
		middleware.CodeInsufficientScope:    middleware.RequireScope("read"),
	} {
		page := b.Get(a.serve(routers["chi"](a.auth.Required, guard))+"/subjects/1").Want(t, 403, code)
		testkit.WantText(t, page.Body, `href="`+a.URL+`/">Back to the service`)
	}
	b.Get(a.serve(routers["chi"](a.auth.Required, middleware.RequireRole("R_MDURZ_READER")))+"/subjects/1").Want(t, 200, "")
}

func TestKeysOutOfReach(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	a.issuer.Serve(http.NotFound)
	for _, wrap := range []guard{a.auth.Required, a.auth.Optional} {
		for _, accept := range []string{"text/html", "application/json"} {
			page := testkit.NewBrowser(t).Get(a.serve(wrap(show)), "Authorization", a.bearer(nil), "Accept", accept).Want(t, 503, middleware.CodeUnavailable)
			if page.Header.Get("Retry-After") != "10" || page.Header.Get("WWW-Authenticate") != "" {
				t.Errorf("got %v", page.Header)
			}
		}
	}
	testkit.WantError(t, a.auth.Ready(t.Context()), a.issuer.URL, "status 404")
	if err := newAPI(t).auth.Ready(t.Context()); err != nil {
		t.Error(err)
	}
}

type fixed struct {
	p   claims.Principal
	err error
}

func (f fixed) Authenticate(*http.Request) (claims.Principal, error) { return f.p, f.err }

func TestOwnAuthenticator(t *testing.T) {
	t.Parallel()
	a, p := newAPI(t), upvstest.Self().Principal()
	for _, c := range []struct {
		fixed
		status int
		code   middleware.Code
	}{
		{fixed{p, nil}, 200, ""},
		{fixed{}, 401, middleware.CodeInvalidToken},
		{fixed{p, errors.New("no")}, 401, middleware.CodeInvalidToken},
		{fixed{p, fmt.Errorf("wrapped: %w", &middleware.Refusal{Code: middleware.CodeUnavailable})}, 503, middleware.CodeUnavailable},
		{fixed{p, &middleware.Refusal{Code: "mine", Status: 200}}, 403, "mine"},
	} {
		auth := testkit.Must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{c.fixed}}))
		a.call(a.serve(auth.Optional(show)), "").Want(t, c.status, c.code)
	}
}

func TestChallengeFollowsTheAuthenticatorsLevels(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	tokens := testkit.Must(bearer.New(bearer.Config{
		Issuers: []bearer.Issuer{{URL: a.issuer.URL, Audiences: []string{testkit.Audience}}},
		Levels:  claims.Levels{"3": claims.Level1, `go"ld`: claims.Level4}, Now: a.Clock.Now,
	}))
	defer func() { _ = tokens.Close() }()
	auth := testkit.Must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{tokens}}))
	url := a.serve(auth.Required(middleware.RequireMinACR(claims.Level2)(show)))
	page := a.call(url, a.bearer(nil)).Want(t, 401, middleware.CodeInsufficientAuthentication)
	testkit.WantText(t, page.Header.Get("WWW-Authenticate"), `acr_values="go\"ld"`)
	// Without a browser login there is nowhere to redirect to.
	testkit.NewBrowser(t).Get(url).Want(t, 401, middleware.CodeUnauthenticated)
}

func TestConfigNamesEveryFault(t *testing.T) {
	t.Parallel()
	_, err := middleware.New(middleware.Config{})
	testkit.WantError(t, err, "Authenticators is empty")
	sso := testkit.NewService(t).SSO
	_, err = middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{nil, (*bearer.Authenticator)(nil), sso, sso}})
	testkit.WantError(t, err, "[0] is nil", "[1] is nil", "[3] is a second one")
}

func TestHookSeesEveryDecision(t *testing.T) {
	t.Parallel()
	var log testkit.Log
	a := newAPI(t, func(c *middleware.Config) {
		c.OnDecision = func(_ *http.Request, d middleware.Decision) {
			_, _ = fmt.Fprintf(&log, "%s %s %s %s %.4s %.4s %s %v|", d.Check, d.Outcome, d.Code, d.Source, d.Actor, d.Subject, d.Delegation, d.Duration > 0 && d.Duration < 1e11)
		}
	})
	expect := func(want string) {
		t.Helper()
		if got := log.Take(); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
	url := a.serve(a.auth.Optional(middleware.RequireMinACR(claims.Level3)(middleware.ForbidDelegation()(show))))
	const who, nobody = " jwt 3333 2222 delegated(1) true|", "  0000 0000 unspecified true|"
	a.call(url, a.bearer(nil))
	expect("authenticate allowed " + who + "RequireMinACR allowed " + who + "ForbidDelegation refused delegation_not_allowed" + who)
	a.call(url, "")
	expect("authenticate anonymous " + nobody + "RequireMinACR refused unauthenticated" + nobody)
	a.call(url, a.bearer(testkit.JSON{"exp": "1"}))
	expect("authenticate refused invalid_token" + nobody)
	a.LogIn(upvstest.Statutory())
	expect("login_start anonymous " + nobody + "login allowed  saml 1111 2222 statutory true|")
}
