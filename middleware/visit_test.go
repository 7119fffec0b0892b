package middleware_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestOneLoginAsksForAllThatTheGuardsNeed(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	guards := []guard{
		middleware.RequireMinACR(claims.Level2), middleware.RequireRecentLogin(time.Hour), middleware.ForbidDelegation(),
		middleware.RequireRecentLogin(time.Minute), middleware.RequireMinACR(claims.Level4), middleware.RequireRecentLogin(time.Hour),
	}
	for name, router := range routers {
		for _, outer := range []guard{a.auth.Required, a.auth.Optional} {
			url := a.serve(router(append([]guard{outer}, guards...)...)) + "/subjects/1"
			if login := a.call(url, "").Problem().LoginURL; login != a.URL+"/saml/login?level=4&max_age=60" {
				t.Errorf("%s: the login is %s", name, login)
			}
			for _, edits := range []testkit.JSON{{"acr": `"1"`, "auth_time": fmt.Sprint(a.Clock.Now().Unix())}, {"acr": `"4"`, "auth_time": "1"}} {
				challenge := a.call(url, a.bearer(edits)).Want(t, 401, middleware.CodeInsufficientAuthentication).Header.Get("WWW-Authenticate")
				testkit.WantText(t, challenge, `acr_values="4 `, `max_age="60"`)
			}
		}
	}

	// Two routes share an inner handler, and neither takes on the other's need.
	shared := middleware.RequireMinACR(claims.Level2)(show)
	middleware.RequireMinACR(claims.Level4)(shared)
	testkit.WantText(t, a.call(a.serve(a.auth.Required(shared)), "").Problem().LoginURL, "level=2")
}

func TestRuleThatAsksForALoginGetsAButton(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	b, _ := a.LogIn(upvstest.Self())
	url := a.serve(a.auth.Required(refusing(middleware.Refusal{Code: middleware.CodeUnauthenticated})(show)))
	testkit.WantText(t, b.Get(url+"/a").Want(t, 401, middleware.CodeUnauthenticated).Body, `href="`+a.URL+`/saml/login?return=%2Fa"`)
	if login := a.call(url, a.bearer(nil)).Want(t, 401, middleware.CodeUnauthenticated).Problem().LoginURL; login != "" {
		t.Errorf("a token is offered %s", login)
	}
}

func TestRuleGivesItsOwnWords(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	b, _ := a.LogIn(upvstest.Self())
	url := a.serve(a.auth.Required(middleware.Require(func(r *http.Request, _ claims.Principal) error {
		return &middleware.Refusal{Title: "<b>" + middleware.Language(r), Text: "Pay <first>.", Cause: io.EOF}
	})(show)))
	page := b.Get(url, "Accept-Language", "sk").Want(t, 403, middleware.CodeForbidden)
	testkit.WantText(t, page.Body, "<h1>&lt;b&gt;sk</h1>", "<title>&lt;b&gt;sk</title>", "<p>Pay &lt;first&gt;.</p>")
	testkit.WantNoText(t, page.Body, "EOF")
	testkit.WantText(t, a.call(url, a.bearer(nil)).Problem().Detail, "Pay <first>.")
}

func TestServiceChoosesTheLanguage(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ fallback, chosen, header, want string }{
		{"sk", "", "de-DE,de", "sk"}, {"sk", "", "de,en;q=0.5", "en"}, {"en", "", "", "en"}, {"en", "", "*", "en"},
		{"", "sk", "en", "sk"}, {"sk", "en", "sk", "en"}, {"", "de", "sk", "sk"},
	} {
		a := newAPI(t, func(config *middleware.Config) {
			config.DefaultLanguage, config.Language = c.fallback, func(*http.Request) string { return c.chosen }
		})
		for _, url := range []string{a.serve(a.auth.Required(show)), a.URL + "/saml/acs"} {
			if got := testkit.NewBrowser(t).Post(url, nil, "Accept-Language", c.header).Header.Get("Content-Language"); got != c.want {
				t.Errorf("%+v gives %q", c, got)
			}
		}
	}
	_, err := middleware.New(middleware.Config{DefaultLanguage: "de"})
	testkit.WantError(t, err, "DefaultLanguage")
}

func TestRefusalsThatAnotherSubjectWouldMendOfferTheSwitch(t *testing.T) {
	t.Parallel()
	var written string
	a := newAPI(t, func(c *middleware.Config) {
		c.WriteRefusal = func(w http.ResponseWriter, r *http.Request, refusal middleware.Refusal) {
			written = refusal.SwitchURL
			middleware.WriteRefusal(w, r, refusal)
		}
	})
	b, _ := a.LogIn(upvstest.Delegated())
	for code, offered := range map[middleware.Code]bool{
		middleware.CodeDelegationNotAllowed: true, middleware.CodeSubjectMismatch: true, middleware.CodeSubjectType: true,
		middleware.CodeMissingRole: true, middleware.CodeForbidden: false, middleware.CodeInsufficientScope: false,
	} {
		handler := chi.Chain(a.auth.Required, refusing(middleware.Refusal{Code: code}), middleware.RequireMinACR(claims.Level3)).Handler(show)
		serve := func(request func(r *http.Request)) string {
			r, w := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/page", nil), httptest.NewRecorder()
			r.AddCookie(b.Cookies(a.URL)[0])
			request(r)
			handler.ServeHTTP(w, r)
			return fmt.Sprint(w.Header(), w.Body)
		}
		page := serve(func(r *http.Request) { r.Header.Set("Accept", "text/html") })
		if want := a.URL + "/saml/switch?level=3&return=%2Fpage"; offered != (written == want) ||
			offered != strings.Contains(page, `action="`+strings.ReplaceAll(want, "&", "&amp;")) || strings.Contains(page, "form-action") {
			t.Errorf("%s gives %q and the page:\n%s", code, written, page)
		}
		if json := serve(func(*http.Request) {}); offered != strings.Contains(json, `"switch_url":"`+a.URL) {
			t.Errorf("%s gives %s", code, json)
		}
		testkit.WantNoText(t, serve(func(r *http.Request) { r.Header.Set("Authorization", a.bearer(nil)) }), "switch")
	}
}

func TestRefusedFormCanBeSentAgain(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	url, b := a.serve(a.auth.Required(refusing(middleware.Refusal{Code: middleware.CodeSubjectMismatch})(show))), testkit.NewBrowser(t)

	upload := bytes.NewReader(make([]byte, 16<<20))
	page := b.Do(testkit.Must(http.NewRequestWithContext(t.Context(), http.MethodPost, url, upload)), "Sec-Fetch-Mode", "navigate", "Sec-Fetch-Site", "same-origin", "Accept-Language", "en")
	testkit.WantText(t, page.Want(t, 401, middleware.CodeUnauthenticated).Body, "Nothing was sent", `id="resend"`, `target="_blank"`)
	testkit.WantText(t, page.Header.Get("Content-Security-Policy"), "script-src 'sha256-")
	if upload.Len() != 0 {
		t.Error("the upload was cut off")
	}
	for _, page := range []testkit.Page{
		b.Post(url, nil, "Sec-Fetch-Site", "cross-site"), b.Get(url, "Sec-Fetch-Dest", "iframe"), b.Post(a.URL+"/saml/acs", nil),
	} {
		testkit.WantText(t, page.Body, `id="login"`)
		testkit.WantNoText(t, page.Body+page.Header.Get("Content-Security-Policy"), "resend", "script")
	}

	x := a.Begin(b, "/saml/login?window")
	done := x.Deliver(b, x.Success(upvstest.Self())).Want(t, 200, "")
	testkit.WantText(t, done.Body+done.Header.Get("Cache-Control"), "You are logged in", "window.close()", "no-store", `href="`+a.URL+`/"`)
	stale := b.Post(url, nil).Want(t, 403, middleware.CodeSubjectMismatch)
	testkit.WantText(t, stale.Body, "filled in for someone else", "another tab", "Nothing was sent", `id="switch"`, `id="resend"`)

	for _, page := range []testkit.Page{stale, done} {
		testkit.WantText(t, page.Body, `You now act for: <strong id="acting">Jana Vzorová</strong>`)
	}
}

func TestPageTellsAnOldLoginFromAWeakOne(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	persona := upvstest.Self()
	persona.Level = claims.Level3
	b, _ := a.LogIn(persona)
	a.Clock.Advance(2 * time.Minute)
	recent := middleware.RequireRecentLogin(time.Minute)
	page := func(handler http.Handler) string {
		return b.Post(a.serve(a.auth.Required(handler)), nil).Want(t, 401, middleware.CodeInsufficientAuthentication).Body
	}
	for _, old := range []string{page(recent(show)), page(recent(middleware.RequireMinACR(claims.Level3)(show)))} {
		testkit.WantText(t, old, "Too much time has passed")
		testkit.WantNoText(t, old, "stronger")
	}
	testkit.WantText(t, page(recent(middleware.RequireMinACR(claims.Level4)(show))), "<h1>A stronger login is needed")
}
