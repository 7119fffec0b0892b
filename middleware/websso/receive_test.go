package websso_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

// realLogin is the size of the form that ÚPVS posts.
const realLogin = 33 << 10

// stall sends 500 KiB of a form, and returns the function that ends it and gets the answer.
func stall(t *testing.T, h http.Handler, address string) func() *httptest.ResponseRecorder {
	return stallForm(t, h, address, "", 500<<10)
}

// stallForm is like stall, for a form that it pads to size.
func stallForm(t *testing.T, h http.Handler, address, form string, size int, cookies ...*http.Cookie) func() *httptest.ResponseRecorder {
	body, sender := io.Pipe()
	w, done := httptest.NewRecorder(), make(chan struct{})
	r := httptest.NewRequestWithContext(t.Context(), http.MethodPost, address, body)
	r.ContentLength = int64(size)
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	r.Header.Set("Accept", "text/html")
	for _, c := range cookies {
		r.AddCookie(c)
	}
	go func() { defer close(done); h.ServeHTTP(w, r); _ = body.Close() }()
	form += "&x="
	_, _ = io.WriteString(sender, form+strings.Repeat("x", size-len(form)))
	finish := func() *httptest.ResponseRecorder { _ = sender.Close(); <-done; return w }
	t.Cleanup(func() { finish() })
	return finish
}

// Only the first login is a signed one, because it would be the first to lose its place. The others
// have kept theirs if they are refused as invalid.
func TestAThousandSlowLoginsKeepTheirPlaces(t *testing.T) {
	const warning = `level=WARN msg="upvsauth: too many anonymous posts`
	s := testkit.NewService(t)
	for _, c := range []struct {
		name            string
		logins, large   int
		status, warning int
	}{
		{name: "alone", logins: 1000, status: http.StatusSeeOther},
		{name: "in a flood of large posts", logins: 1000, large: 100, status: http.StatusSeeOther, warning: 1},
		{name: "beyond the limit", logins: 1200, status: http.StatusServiceUnavailable, warning: 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			s.Clock.Advance(time.Hour) // past the process's last warning
			b := testkit.NewBrowser(t)
			x := s.Begin(b, "/")
			first := stallForm(t, s.SSO, x.ACS, saml2.Post(x.Success(upvstest.Self()), x.ACS, "").Form.Encode(), realLogin, b.Cookies(x.ACS)...)
			var others []func() *httptest.ResponseRecorder
			for range c.logins - 1 {
				others = append(others, stallForm(t, s.SSO, x.ACS, "", realLogin))
			}
			for range c.large {
				others = append(others, stall(t, s.SSO, x.ACS))
			}
			if got := first().Code; got != c.status {
				t.Errorf("the first login gets %d", got)
			}
			for i, finish := range others {
				if got := finish().Code; got != http.StatusBadRequest && c.status == http.StatusSeeOther && i < c.logins-1 {
					t.Fatalf("login %d gets %d", i+2, got)
				}
			}
			if got := strings.Count(s.Log.Take(), warning); got != c.warning {
				t.Errorf("the log has %d warnings", got)
			}
		})
	}
}

func TestALogoutThatLosesItsFormIsAWarning(t *testing.T) {
	s := testkit.NewService(t)
	s.Clock.Advance(-time.Hour) // away from the process's last warning
	logout := stall(t, s.SSO, s.URL+"/saml/logout")
	for range 20 {
		stall(t, s.SSO, s.URL+"/saml/acs")
	}
	if got := logout().Code; got != http.StatusSeeOther {
		t.Errorf("the logout gets %d", got)
	}
	testkit.WantText(t, s.Log.Take(), "too many anonymous posts")
}

func TestStalledSendersLoseTheirPlacesToACitizen(t *testing.T) {
	s, b := testkit.NewService(t), testkit.NewBrowser(t)
	login, idpLogout, logout := stall(t, s.SSO, s.URL+"/saml/acs"), stall(t, s.SSO, s.URL+"/saml/slo"), stall(t, s.SSO, s.URL+"/saml/logout?return=/bye")
	var latest func() *httptest.ResponseRecorder
	for range 20 {
		latest = stall(t, s.SSO, s.URL+"/saml/acs")
	}
	x := s.Begin(b, "/page")
	wantRedirect(t, x.Deliver(b, x.Success(upvstest.Self())), s.URL+"/page")

	for _, c := range []struct {
		name   string
		answer *httptest.ResponseRecorder
		status int
		text   string
	}{
		{"an early login", login(), http.StatusServiceUnavailable, `href="` + s.URL + "/saml/login"},
		{"an early logout of the IdP", idpLogout(), http.StatusServiceUnavailable, "unavailable"},
		{"an early logout", logout(), http.StatusSeeOther, ""},
		{"the latest, which has kept its place", latest(), http.StatusBadRequest, "login_invalid"},
	} {
		if c.answer.Code != c.status || !strings.Contains(c.answer.Body.String(), c.text) {
			t.Errorf("%s got %d: %s", c.name, c.answer.Code, c.answer.Body)
		}
	}
}

// A field's value can be a substring of the body, so a kept form may keep the whole body in memory.
func TestHooksGetAFormUnlessItIsPadded(t *testing.T) {
	s := testkit.NewService(t)
	var seen url.Values
	testkit.Must(middleware.New(middleware.Config{
		Authenticators: []middleware.Authenticator{s.SSO}, Logger: s.Log.Logger(),
		OnDecision: func(r *http.Request, _ middleware.Decision) { seen = r.PostForm },
	}))
	for _, c := range []struct {
		name, path, padding string
		size                int
		kept                bool
	}{
		{"a login at the limit", "/saml/acs", "&x=", 64 << 10, true},
		{"a login over the limit", "/saml/acs", "&x=", 64<<10 + 1, false},
		{"a logout at the limit", "/saml/logout", "&x=", 4 << 10, true},
		{"a logout over the limit", "/saml/logout", "&x=", 4<<10 + 1, false},
		{"a logout padded with a field that cannot be parsed", "/saml/logout", "&x=%zz", 500 << 10, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			b := testkit.NewBrowser(t)
			form := "note=1"
			if c.path == "/saml/acs" {
				x := s.Begin(b, "/saml/login")
				form += "&" + saml2.Post(x.Success(upvstest.Self()), x.ACS, "").Form.Encode()
			}
			form += c.padding
			form += strings.Repeat("x", c.size-len(form))
			r := httptest.NewRequestWithContext(t.Context(), http.MethodPost, s.URL+c.path, strings.NewReader(form))
			r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
			for _, cookie := range b.Cookies(s.URL) {
				r.AddCookie(cookie)
			}
			w := httptest.NewRecorder()
			s.SSO.ServeHTTP(w, r)
			if w.Code != http.StatusSeeOther || seen.Has("note") != c.kept {
				t.Errorf("got status %d and kept=%t, want 303 and kept=%t", w.Code, seen.Has("note"), c.kept)
			}
		})
	}
}
