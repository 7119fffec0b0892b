package websso_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// pause is a part of a body that has no bytes, and runs when the reader reaches it.
type pause func()

func (p pause) Read([]byte) (int, error) { p(); return 0, io.EOF }

// deadlineRecorder notes the deadline that a real connection would get.
type deadlineRecorder struct {
	*httptest.ResponseRecorder
	deadline time.Time
}

func (w *deadlineRecorder) SetReadDeadline(at time.Time) error { w.deadline = at; return nil }

// postSlowly posts a message with the browser's cookies, and holds its last bytes back until meanwhile has returned.
func postSlowly(t *testing.T, sso http.Handler, b *testkit.Browser, out *saml2.Outgoing, meanwhile func()) *deadlineRecorder {
	form := out.Form.Encode()
	body := io.MultiReader(strings.NewReader(form[:len(form)-5]), pause(meanwhile), strings.NewReader(form[len(form)-5:]))
	r := httptest.NewRequestWithContext(t.Context(), http.MethodPost, out.URL, body)
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for _, c := range b.Cookies(out.URL) {
		r.AddCookie(c)
	}
	w := &deadlineRecorder{ResponseRecorder: httptest.NewRecorder()}
	sso.ServeHTTP(w, r)
	for _, c := range (&http.Response{Header: w.Header()}).Cookies() {
		b.Client.Jar.SetCookies(r.URL, []*http.Cookie{c})
	}
	return w
}

func TestAnAnswerIsJudgedWhenItIsWhole(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		first func(*testkit.Service, *testkit.Browser, *testkit.Exchange, *saml2.Outgoing)
		wait  time.Duration
		cause string
	}{
		"a short wait": {nil, 30 * time.Second, ""},
		"the logout's record expires": {func(s *testkit.Service, _ *testkit.Browser, x *testkit.Exchange, _ *saml2.Outgoing) {
			s.Clock.Advance(time.Second)
			_ = idpLogout(t, s, false, x.Login)
		}, 11 * time.Minute, "has expired"},
		"the records of its use expire": {func(s *testkit.Service, b *testkit.Browser, _ *testkit.Exchange, answer *saml2.Outgoing) {
			b.Clone(s.URL).Send(answer).Want(t, 303, "")
		}, 41 * time.Minute, "more than 30 minutes"},
	} {
		s := testkit.NewService(t, func(c *websso.Config) { c.SessionLifetime = 8 * time.Hour })
		b := testkit.NewBrowser(t)
		x := s.Begin(b, "/")
		answer := saml2.Post(x.Success(upvstest.Self()), x.ACS, "")
		postSlowly(t, s.SSO, b, answer, func() {
			if c.first != nil {
				c.first(s, b, x, answer)
			}
			s.Clock.Advance(c.wait)
		})
		if testkit.WantText(t, s.Log.Take(), c.cause); s.LoggedIn(b) != (c.cause == "") {
			t.Errorf("%s: the browser is logged in: %t", name, s.LoggedIn(b))
		}
	}
}

func TestASlowAnswerCannotUndoOurLogout(t *testing.T) {
	t.Parallel()
	for _, logOut := range []bool{false, true} {
		s := testkit.NewService(t)
		b, _ := s.LogIn(upvstest.Self())
		x := s.Begin(b, "/saml/login")
		postSlowly(t, s.SSO, b, saml2.Post(x.Success(upvstest.Self()), x.ACS, ""), func() {
			if logOut {
				b.Post(s.URL+"/saml/logout", nil).Want(t, 303, "")
			}
			s.Clock.Advance(119 * time.Second) // just within the time that a message has to arrive
		})
		if strings.Contains(s.Log.Take(), "already been logged out") != logOut || s.LoggedIn(b) == logOut {
			t.Errorf("with a logout %t, the browser is logged in: %t", logOut, s.LoggedIn(b))
		}
	}
}

func TestALogoutRequestIsJudgedWhenItIsWhole(t *testing.T) {
	t.Parallel()
	for wait, ends := range map[time.Duration]bool{time.Minute: true, 11 * time.Minute: false} {
		s := testkit.NewService(t)
		b, login := s.LogIn(upvstest.Self())
		idp := s.IdP(testkit.Key("idp"))
		postSlowly(t, s.SSO, b, testkit.Must(idp.LogoutRequest(idp.Peer.Logout.Pick(true), saml2.NewID(), login, "")), func() { s.Clock.Advance(wait) })
		if strings.Contains(s.Log.Take(), "has expired") == ends || s.LoggedIn(b) == ends {
			t.Errorf("after %v, the request has ended the session: %t", wait, !s.LoggedIn(b))
		}
	}
}

func TestReadingAMessageHasADeadline(t *testing.T) {
	t.Parallel()
	for wait, status := range map[time.Duration]int{time.Minute: http.StatusSeeOther, 3 * time.Minute: http.StatusServiceUnavailable} {
		s, b := testkit.NewService(t), testkit.NewBrowser(t)
		x := s.Begin(b, "/")
		answer := saml2.Post(x.Success(upvstest.Self()), x.ACS, "")
		synctest.Test(t, func(t *testing.T) {
			sso, began := testkit.Must(websso.New(s.Config)), time.Now()
			defer func() { _ = sso.Close() }()
			w := postSlowly(t, sso, b, answer, func() { <-time.After(wait) })
			if w.Code != status || w.deadline.Sub(began) != 2*time.Minute {
				t.Errorf("after %v the answer gets %d, and the connection's deadline is in %v", wait, w.Code, w.deadline.Sub(began))
			}
		})
		if status != http.StatusSeeOther {
			testkit.WantText(t, s.Log.Take(), "took more than two minutes to arrive")
		}
	}
}

func TestAnAnswerThatIsDroppedUnderLoadForcesTheNextLogin(t *testing.T) {
	for _, crowd := range []int{0, 20} {
		s, b := testkit.NewService(t), testkit.NewBrowser(t)
		x := s.Begin(b, "/")
		refusal := saml2.Post(x.Signed(x.Response(saml2.Status{Top: "Responder"})), x.ACS, "")
		refusal.Form.Set("padding", strings.Repeat("x", 100<<10)) // a large message is the first to lose its place
		w := postSlowly(t, s.SSO, b, refusal, func() {
			for range crowd {
				stall(t, s.SSO, s.URL+"/saml/acs")
			}
		})
		if dropped := w.Code == http.StatusServiceUnavailable; dropped != (crowd > 0) || s.Begin(b, "/").Request.Force != dropped {
			t.Errorf("among %d others the answer gets %d, or the next login is wrong", crowd, w.Code)
		}
	}
}
