package middleware_test

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

const (
	namesPeter   = `Logged in: <strong id="actor">Peter Skúšobný</strong>`
	namesCompany = `You now act for: <strong id="acting">Príklad s.r.o.</strong>`
	logoutButton = `hx-boost="false"><p><button id="logout"`
)

func TestRefusalNamesWhoIsLoggedIn(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := s.LogIn(upvstest.Delegated())
	for path, code := range map[string]middleware.Code{"/personal": middleware.CodeDelegationNotAllowed, "/saml/switch": middleware.CodeMethodNotAllowed} {
		page := b.Get(s.URL + path)
		testkit.WantText(t, page.Want(t, page.Status, code).Body, namesPeter, namesCompany, logoutButton)
	}
	testkit.WantNoText(t, testkit.NewBrowser(t).Get(s.URL+"/saml/switch").Want(t, 405, middleware.CodeMethodNotAllowed).Body, "Logged in:", `id="logout"`)
}

func TestCancelledLoginSaysWhetherSomeoneIsLoggedIn(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := s.LogIn(upvstest.Delegated())
	// The IdP's POST is cross-site, so it lacks the session's cookie.
	cancel := func(withoutCookie string) string {
		x := s.Begin(b, "/saml/login")
		var sent []string
		for _, c := range b.Cookies(s.URL) {
			if len(c.Value) != 43 && !strings.HasSuffix(c.Name, withoutCookie) {
				sent = append(sent, c.String())
			}
		}
		refusal := saml2.Post(x.Signed(x.Response(saml2.Status{Top: "Responder", Second: "AuthnFailed"})), x.ACS, "")
		return testkit.NewBrowser(t).Send(refusal, "Cookie", strings.Join(sent, "; ")).Want(t, 403, middleware.CodeLoginRefused).Body
	}
	testkit.WantText(t, cancel("none"), "did not complete the login", namesPeter, logoutButton)
	testkit.WantNoText(t, cancel("_owner"), "Peter") // a tracking cookie alone is no credential

	b.Post(s.URL+"/saml/switch", nil)
	page := cancel("none")
	testkit.WantText(t, page, "You are logged out", `id="login"`)
	testkit.WantNoText(t, page, "Peter", "you still are")
}

func TestNoWayOnLeadsBackToTheSameRefusal(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	b, _ := a.LogIn(upvstest.Delegated())
	page := func(code middleware.Code, path string) string {
		return b.Get(a.serve(a.auth.Required(refusing(middleware.Refusal{Code: code})(show))) + path).Body
	}
	testkit.WantText(t, page(middleware.CodeDelegationNotAllowed, "/other"), "Back to the service")
	home := page(middleware.CodeDelegationNotAllowed, "/?a=1")
	testkit.WantText(t, home, namesPeter, `id="switch"`, logoutButton)
	testkit.WantNoText(t, home, `id="back"`)
	testkit.WantText(t, page(middleware.CodeUnavailable, "/"), `/">Try again</a>`)
}

func TestPageNamesTheCause(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := s.LogIn(upvstest.LowLevel())
	const levels = "A login at level 3 or higher is needed. This login had level 1."
	testkit.WantText(t, b.Post(s.URL+"/level3", nil).Want(t, 401, middleware.CodeInsufficientAuthentication).Body, levels)
	x := s.Begin(b, "/level3")
	testkit.WantText(t, x.Deliver(b, x.Success(upvstest.LowLevel())).Want(t, 403, middleware.CodeInsufficientAuthentication).Body, levels)
	x = s.Begin(b, "/level3")
	refusal := x.Signed(x.Response(saml2.Status{Top: "Requester", Second: "NoAuthnContext"}))
	testkit.WantText(t, x.Deliver(b, refusal).Want(t, 403, middleware.CodeLoginRefused).Body, "level 3 or higher is needed.</p>")

	for query, cause := range map[string]string{"level=9": "The levels are 1 to 4", "max_age=99999999999": "not a number of seconds"} {
		page := b.Get(s.URL+"/saml/login?return=/a&"+query).Want(t, 400, middleware.CodeLoginInvalid)
		testkit.WantText(t, page.Body, cause, `href="`+s.URL+`/saml/login?return=%2Fa"`)
		page = b.Post(s.URL+"/saml/switch?return=/a&"+query, nil).Want(t, 400, middleware.CodeLoginInvalid)
		testkit.WantText(t, page.Body, cause, `action="`+s.URL+`/saml/switch?return=%2Fa"`)
	}

	x = s.Begin(b, "/saml/login")
	s.Clock.Advance(31 * time.Minute)
	testkit.WantText(t, x.Deliver(b, x.Success(upvstest.Self())).Want(t, 400, middleware.CodeLoginExpired).Body, "It took more than 30 minutes. Log in again.")
}

func TestPageNamesTheSizeLimit(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	b, _ := a.LogIn(upvstest.Self())
	read := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, err := io.ReadAll(r.Body); err != nil {
			middleware.Refuse(w, r, err)
		}
	})
	guarded := middleware.RequireSubjectFrom(func(r *http.Request) string { return r.PostFormValue("subject") })(read)
	form := func(size int64) url.Values {
		return url.Values{"subject": {upvstest.Self().Subject.ID.String()}, "text": {strings.Repeat("x", int(size))}}
	}
	for limit, words := range map[int64]string{1 << 20: "1\u00a0MB", 2e6: "2\u00a0MB", 4 << 10: "4\u00a0kB", 1500: "1500\u00a0B"} {
		for _, handler := range []http.Handler{read, guarded} {
			address := a.serve(a.auth.Required(http.MaxBytesHandler(handler, limit)))
			b.Post(address, form(limit-100)).Want(t, 200, "")
			testkit.WantText(t, b.Post(address, form(limit)).Want(t, 413, middleware.CodeTooLarge).Body, "may have "+words+" at most")
		}
	}
}

func TestFormAfterALogoutGetsNoHelp(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := s.LogIn(upvstest.Self())
	s.Clock.Advance(time.Hour)
	testkit.WantText(t, b.Post(s.URL+"/fee", nil).Want(t, 401, middleware.CodeUnauthenticated).Body, "Nothing was sent this time", `id="resend"`)
	b.Post(s.URL+"/saml/logout", nil)
	page := b.Post(s.URL+"/fee", nil).Want(t, 401, middleware.CodeUnauthenticated).Body
	testkit.WantText(t, page, "it may have arrived then", `id="login"`)
	testkit.WantNoText(t, page, "Nothing was sent", `id="resend"`)
}

// cannotDelete is a store in an outage.
type cannotDelete struct{ websso.MemoryStore }

func (*cannotDelete) Delete(context.Context, websso.Key) error { return io.ErrClosedPipe }

func TestFailedLogoutOffersAnotherTry(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, func(c *websso.Config) { c.Store = &cannotDelete{} })
	for path, button := range map[string]string{"/saml/logout": logoutButton, "/saml/switch": `id="switch"`} {
		b, _ := s.LogIn(upvstest.Self())
		page := b.Post(s.URL+path, nil).Want(t, 503, middleware.CodeUnavailable).Body
		testkit.WantText(t, page, "This browser is logged out of this service", button)
		testkit.WantNoText(t, page, "your form", "Jana")
	}
}
