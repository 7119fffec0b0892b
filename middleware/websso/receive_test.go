package websso_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

// stall sends 500 KiB of a form, and returns the function that ends it and gets the answer.
func stall(t *testing.T, h http.Handler, address string) func() *httptest.ResponseRecorder {
	body, sender := io.Pipe()
	w, done := httptest.NewRecorder(), make(chan struct{})
	r := httptest.NewRequestWithContext(t.Context(), http.MethodPost, address, body)
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	r.Header.Set("Accept", "text/html")
	go func() { defer close(done); h.ServeHTTP(w, r) }()
	_, _ = io.WriteString(sender, "x="+strings.Repeat("x", 500<<10))
	finish := func() *httptest.ResponseRecorder { _ = sender.Close(); <-done; return w }
	t.Cleanup(func() { finish() })
	return finish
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
