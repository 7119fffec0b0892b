package websso_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestALoginOrALogoutMayEndAtATrustedOrigin(t *testing.T) {
	t.Parallel()
	const app = "https://app.invalid"
	s := testkit.NewService(t, func(c *websso.Config) { c.TrustedOrigins = []string{app} })
	for target, want := range map[string]string{
		app + "/a%2Fb?c=1#d": app + "/a%2Fb?c=1#d", app: app + "/", "HTTPS://APP.invalid:443/saml/login": app + "/saml/login",
		"http://app.invalid/": "", app + ":8443/": "", app + ".evil.invalid/": "", "https://user@app.invalid/": "", app + "@evil.invalid/": "",
		"//app.invalid/": "", app + `\@evil.invalid/`: "", app + "//evil.invalid": "", "https:app.invalid": "", "javascript://app.invalid/": "",
	} {
		b, query := testkit.NewBrowser(t), "?return="+url.QueryEscape(target)
		x := s.Begin(b, "/saml/login"+query)
		if log := s.Log.Take(); strings.Contains(log, "return target is dropped") != (want == "") || strings.Contains(log, "invalid") {
			t.Errorf("for %s the log has %q", target, log)
		}
		if want == "" {
			want = s.URL + "/"
		}
		wantRedirect(t, x.Deliver(b, x.Success(upvstest.Self())), want)
		x = onward(t, s, b, answerLogout(t, s, b, b.Post(s.URL+"/saml/switch"+query, nil), saml2.Success))
		wantRedirect(t, x.Deliver(b, x.Success(upvstest.Self())), want)
		wantRedirect(t, answerLogout(t, s, b, b.Post(s.URL+"/saml/logout"+query, nil), saml2.Success), want)
		s.Log.Take()
	}
}

func TestALogoutThatIsALinkAsksFirst(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := s.LogIn(upvstest.Self())
	page := b.Get(s.URL+"/saml/logout?return=/bye", "Sec-Fetch-Site", "cross-site").Want(t, 200, "")
	if len(page.Cookies) != 0 || !s.LoggedIn(b) || strings.Count(page.Body, "<button") != 1 {
		t.Fatalf("the link changes something, or its page is\n%s", page.Body)
	}
	testkit.WantNoText(t, page.Header.Get("Content-Security-Policy")+page.Header.Get("Referrer-Policy"), "form-action", "no-referrer")
	action, fields := dev.ReadForm([]byte(page.Body))
	wantRedirect(t, answerLogout(t, s, b, b.Post(action, fields), saml2.Success), s.URL+"/bye")
}
