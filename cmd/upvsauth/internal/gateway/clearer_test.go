package gateway_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestTheServicesCookiesGoWhenThePersonChanges(t *testing.T) {
	t.Parallel()
	r := newRig(t, "keep_assertion: true", "clear_cookies: [draft, {name: deep, path: /app}]\n  min_level: 3")
	address, jana := testkit.Must(url.Parse(r.url+"/app/")), upvstest.Statutory()
	colleague, weak := jana, upvstest.LowLevel()
	colleague.Actor = upvstest.Delegated().Actor
	logIn := func(p upvstest.Persona) func(*testkit.Browser) {
		return func(b *testkit.Browser) { b.LogInAt(r.idp, r.url+"/saml/login?return=/public/", p) }
	}
	afterExpiry := func(p upvstest.Persona) func(*testkit.Browser) {
		return func(b *testkit.Browser) {
			r.clock.Advance(9 * time.Hour)
			b.LogInAt(r.idp, r.url+"/", p)
		}
	}
	withMark := func(value string) func(*testkit.Browser) {
		return func(b *testkit.Browser) {
			for _, c := range b.Cookies(r.url) {
				if strings.HasSuffix(c.Name, "_last") {
					b.Client.Jar.SetCookies(address, []*http.Cookie{{Name: c.Name, Value: value, Path: "/"}}) //nolint:gosec // a test's jar
				}
			}
			logIn(jana)(b)
		}
	}
	for name, c := range map[string]struct {
		event func(*testkit.Browser)
		kept  bool
	}{
		"her own login":             {logIn(jana), true},
		"her own after an expiry":   {afterExpiry(jana), true},
		"her own after a reload":    {func(b *testkit.Browser) { _ = r.server.Reload(t.Context()); logIn(jana)(b) }, true},
		"a login that we refuse":    {logIn(weak), true},
		"another actor":             {logIn(colleague), false},
		"another subject":           {logIn(upvstest.Self()), false},
		"another after an expiry":   {afterExpiry(colleague), false},
		"her own without a mark":    {withMark(""), false},
		"her own with a wrong mark": {withMark(strings.Repeat("A", 38)), false},
		"a logout":                  {func(b *testkit.Browser) { b.Post(r.url+"/saml/logout", nil) }, false},
		"a logout after an expiry":  {func(b *testkit.Browser) { r.clock.Advance(9 * time.Hour); b.Post(r.url+"/saml/logout", nil) }, false},
		"a switch":                  {func(b *testkit.Browser) { b.Post(r.url+"/saml/switch", nil) }, false},
		"a link to the logout":      {func(b *testkit.Browser) { b.Get(r.url+"/saml/logout").Want(t, 200, "") }, true},
		"a logout that is no IdP's": {func(b *testkit.Browser) {
			b.Get(r.url+"/saml/slo?SAMLRequest=x").Want(t, 400, middleware.CodeLogoutInvalid)
		}, true},
		"a logout from another site": {func(b *testkit.Browser) {
			b.Post(r.url+"/saml/logout", nil, "Sec-Fetch-Site", "cross-site").Want(t, 403, middleware.CodeCrossOrigin)
		}, true},
	} {
		b := testkit.NewBrowser(t)
		logIn(jana)(b)
		b.Client.Jar.SetCookies(address, []*http.Cookie{{Name: "deep", Value: "1", Path: "/app"}, {Name: "draft", Value: "1", Path: "/"}, {Name: "theme", Value: "1", Path: "/"}}) //nolint:gosec // a test's jar
		if got := seen(b.Get(address.String())).Header.Get("Cookie"); got != "deep=1; draft=1; theme=1" {
			t.Fatalf("the service gets the cookies %q", got)
		}
		c.event(b)
		var left []string
		for _, c := range b.Cookies(address.String()) {
			if !strings.HasPrefix(c.Name, "__Host-upvs-") {
				left = append(left, c.Name)
			}
		}
		if got := strings.Join(left, " "); got != map[bool]string{true: "deep draft theme", false: "theme"}[c.kept] {
			t.Errorf("%s leaves %q", name, got)
		}
	}
}

func TestTheMarkOfALoginTellsNothing(t *testing.T) {
	t.Parallel()
	marks := func(r *rig) (values []string) {
		for range 2 {
			b := testkit.NewBrowser(t)
			b.LogInAt(r.idp, r.url+"/", upvstest.Self())
			for _, c := range b.Cookies(r.url) {
				if strings.HasSuffix(c.Name, "_last") {
					values = append(values, c.Value)
				}
			}
		}
		return values
	}
	// 38 characters hold the nonce and the tag, and no more.
	if got := marks(newRig(t, "keep_assertion: true", "clear_cookies: draft")); len(got) != 2 || got[0] == got[1] || len(got[0]) != 38 {
		t.Errorf("one person's marks are %q", got)
	}
	if got := marks(newRig(t)); got != nil {
		t.Errorf("without clear_cookies the marks are %q", got)
	}
}
