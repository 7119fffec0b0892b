package testkit

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/upvstest"
)

// CheckLoginAndLogouts goes through a login, the service's logout, and the IdP's logout with each
// binding. The service at baseURL must guard /page, and answer /favicon.ico without a login.
func CheckLoginAndLogouts(t testing.TB, b *Browser, idp *upvstest.IdP, baseURL, logoutPath string) {
	t.Helper()
	page := baseURL + "/page"
	logIn := func() {
		t.Helper()
		b.LogInAt(idp, page, upvstest.Self())
		b.Get(page).Want(t, http.StatusOK, "")
	}
	wantLoggedOut := func(after string) {
		t.Helper()
		if answer := b.Get(page); answer.Next() == nil {
			t.Fatalf("after %s, the page answers %d and starts no login", after, answer.Status)
		}
	}

	logIn()
	goodbye := Must(url.Parse(baseURL + "/favicon.ico")).Path
	if end := b.Follow(b.Post(baseURL+logoutPath, url.Values{"return": {goodbye}})).Want(t, http.StatusOK, ""); end.URL.Path != goodbye {
		t.Fatalf("the service's logout ends at %s", end.URL.Path)
	}
	WantText(t, b.Get(idp.URL()+"/").Body, "No one is logged in")
	wantLoggedOut("the service's logout")

	for _, binding := range []string{"Redirect", "POST"} {
		logIn()
		action, fields := dev.ReadForm([]byte(b.Get(idp.URL() + "/").Body))
		fields.Set("binding", binding)
		WantText(t, b.Follow(b.Post(idp.URL()+action, fields)).Body, "status Success")
		wantLoggedOut("the IdP's logout by " + binding)
	}
}
