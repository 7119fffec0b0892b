package websso_test

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

func preferPOST(post bool) func(*websso.Config) {
	return func(c *websso.Config) { c.PreferPOST = post }
}

func bothBindings(t *testing.T, test func(t *testing.T, post bool)) {
	t.Run("Redirect", func(t *testing.T) { test(t, false) })
	t.Run("POST", func(t *testing.T) { test(t, true) })
}

// setCookie returns the one cookie that the page gives a value, beside any tracking cookie and the page-owner cookie.
func setCookie(t *testing.T, page testkit.Page) *http.Cookie {
	t.Helper()
	var found []*http.Cookie
	for _, c := range page.Cookies {
		if !strings.HasPrefix(c.Name, "__Host-") || !c.Secure || c.HttpOnly == isPageOwner(c) || c.Path != "/" || c.Domain != "" {
			t.Errorf("the cookie is %v", c)
		}
		if c.Value != "" && !isTracking(c) && !isPageOwner(c) {
			found = append(found, c)
		}
	}
	if len(found) != 1 {
		t.Fatalf("the page sets %d cookies", len(found))
	}
	return found[0]
}

func isTracking(c *http.Cookie) bool { return strings.Contains(c.Name[2:], "_") && !isPageOwner(c) }

func isPageOwner(c *http.Cookie) bool { return strings.HasSuffix(c.Name, "_owner") }

// loginCookies leaves out the page-owner cookie, which stays after a logout.
func loginCookies(b *testkit.Browser, s *testkit.Service) []*http.Cookie {
	return slices.DeleteFunc(b.Cookies(s.URL), isPageOwner)
}

func wantRedirect(t *testing.T, page testkit.Page, to string) {
	t.Helper()
	if got := page.Want(t, 303, "").Header.Get("Location"); got != to {
		t.Errorf("redirected to %s, want %s", got, to)
	}
}

func TestLogin(t *testing.T) {
	t.Parallel()
	bothBindings(t, func(t *testing.T, post bool) {
		s, b := testkit.NewService(t, preferPOST(post)), testkit.NewBrowser(t)
		const page = "/files/%C5%BE%2Fa?q=a%20b&r=1+2"
		x := s.Begin(b, page)
		if (x.Started.Next().Form != nil) != post || x.Request.Force || x.Request.Class != "" {
			t.Errorf("the request is %+v", x.Request)
		}
		if pending := setCookie(t, x.Started); pending.SameSite != http.SameSiteNoneMode {
			t.Errorf("the IdP's POST would arrive without %v", pending)
		}
		done := x.Deliver(b, x.Success(upvstest.Delegated()))
		wantRedirect(t, done, s.URL+page)
		if session := setCookie(t, done); session.SameSite != http.SameSiteLaxMode || session.MaxAge != 0 || len(loginCookies(b, s)) != 2 {
			t.Errorf("the cookies are %v", done.Cookies)
		}
		testkit.WantText(t, b.Follow(done).Want(t, 200, "").Body, fmt.Sprint(upvstest.Delegated().Principal()), "Peter Skúšobný", "uri="+page)
	})
}

func TestCookieIsNewAndOfConstantSize(t *testing.T) {
	t.Parallel()
	s, b := testkit.NewService(t), testkit.NewBrowser(t)
	x := s.Begin(b, "/")
	first := setCookie(t, x.Deliver(b, x.Success(upvstest.Self())))
	old := b.Clone(s.URL)

	big := upvstest.Self()
	for i := range 2000 {
		big.Roles = append(big.Roles, "ROLE_"+strconv.Itoa(i))
	}
	x = s.Begin(b, "/saml/login")
	second := setCookie(t, x.Deliver(b, x.Success(big)))
	if second.Value == first.Value || len(second.String()) != len(first.String()) || s.LoggedIn(old) {
		t.Errorf("%v came after %v", second, first)
	}
	testkit.WantText(t, b.Get(s.URL).Body, "roles=2002")
}

func TestSlowLogin(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	after := func(d time.Duration) testkit.Page {
		b := testkit.NewBrowser(t)
		x := s.Begin(b, "/form?step=2")
		s.Clock.Advance(d)
		x.Now = s.Clock.Now()
		return x.Deliver(b, x.Success(upvstest.Self()))
	}
	after(30*time.Minute).Want(t, 303, "")
	page := after(30*time.Minute+time.Second).Want(t, 400, middleware.CodeLoginExpired)
	testkit.WantText(t, page.Body, `href="`+s.URL+`/saml/login?return=%2Fform%3Fstep%3D2"`)
	testkit.WantText(t, s.Log.Take(), "more than 30 minutes")
}

func TestTwoTabs(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	for _, order := range [][]int{{0, 1}, {1, 0}} {
		b := testkit.NewBrowser(t)
		tabs := []*testkit.Exchange{s.Begin(b, "/tab0"), s.Begin(b, "/tab1")}
		for _, i := range order {
			wantRedirect(t, tabs[i].Deliver(b, tabs[i].Success(upvstest.Self())), s.URL+"/tab"+strconv.Itoa(i))
			if !s.LoggedIn(b) {
				t.Error("no session")
			}
		}
	}
}

func TestBackgroundRequestsGet401AndNoCookie(t *testing.T) {
	t.Parallel()
	s, b := testkit.NewService(t), testkit.NewBrowser(t)
	referer := []string{"Referer", s.URL + "/page?a=1"}
	login := s.URL + "/saml/login?return=%2Fpage%3Fa%3D1"
	for _, headers := range [][]string{
		{"Accept", "*/*"},
		{"X-Requested-With", "XMLHttpRequest"},
		{"Sec-Fetch-Mode", "cors"},
		{"Sec-Fetch-Mode", "no-cors", "Sec-Fetch-Dest", "image"},
		{"Sec-Fetch-Mode", "navigate", "Sec-Fetch-Dest", "iframe"},
		{"Sec-Fetch-Mode", "navigate", "Sec-Fetch-Dest", "document", "Sec-Purpose", "prefetch"},
	} {
		testkit.WantText(t, b.Get(s.URL+"/poll", append(headers, referer...)...).Want(t, 401, middleware.CodeUnauthenticated).Body, login)
		if headers[0] == "Sec-Fetch-Mode" {
			b.Get(login, headers...).Want(t, 401, middleware.CodeUnauthenticated)
		}
	}
	testkit.WantText(t, b.Post(s.URL+"/save", nil, referer...).Want(t, 401, middleware.CodeUnauthenticated).Body, `href="`+login+`"`)
	if cookies := b.Cookies(s.URL); len(cookies) != 0 {
		t.Errorf("got %v", cookies)
	}
	setCookie(t, b.Get(login, "Sec-Fetch-Mode", "navigate", "Sec-Fetch-Dest", "document").Want(t, 303, ""))
}

func TestPendingLoginsAreCapped(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	for _, path := range []string{"/short", "/" + strings.Repeat("x", 2000)} {
		b := testkit.NewBrowser(t)
		first, last := s.Begin(b, path), (*testkit.Exchange)(nil)
		for range 20 {
			last = s.Begin(b, path)
		}
		if cookies := b.Cookies(s.URL); len(cookies) > 8 || len(fmt.Sprint(cookies)) > 4000 {
			t.Errorf("%d cookies of %d bytes", len(cookies), len(fmt.Sprint(cookies)))
		}
		first.Deliver(b, first.Success(upvstest.Self())).Want(t, 400, middleware.CodeLoginExpired)
		testkit.WantText(t, s.Log.Take(), "has no pending login")
		wantRedirect(t, last.Deliver(b, last.Success(upvstest.Self())), s.URL+path)
	}
}

func TestBehindAProxyUnderAPrefix(t *testing.T) {
	t.Parallel()
	for _, strips := range []bool{true, false} {
		var s *testkit.Service
		proxy := httptest.NewTLSServer(&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
			if strips {
				r.Out.URL.Path = strings.TrimPrefix(r.Out.URL.Path, "/app")
			}
			r.SetURL(testkit.Must(url.Parse(s.URL)))
			r.Out.Host = "evil.invalid"
			r.Out.Header.Set("X-Forwarded-Host", "evil.invalid")
		}})
		t.Cleanup(proxy.Close)
		base := proxy.URL + "/app"
		s = testkit.NewService(t, func(c *websso.Config) { c.BaseURL = base })
		b := testkit.NewBrowser(t)
		b.Client.Transport = proxy.Client().Transport

		x := s.Begin(b, "/apple?a=1")
		if x.ACS != base+"/saml/acs" {
			t.Errorf("the ACS is %s", x.ACS)
		}
		wantRedirect(t, x.Deliver(b, x.Success(upvstest.Self())), base+"/apple?a=1")
		b.Post(base+"/save", nil, "Origin", proxy.URL).Want(t, 200, "")
		for _, outside := range []string{"/other", "/app/../other", "/app/%2e%2e/other", "/application", "/other//../app", "/other/x%2f..%2f..%2fapp", "/app%2Fx"} {
			x = s.Begin(b, "/saml/login?return="+url.QueryEscape(outside))
			wantRedirect(t, x.Deliver(b, x.Success(upvstest.Self())), base+"/")
		}
	}
}

func TestReturnTargetsStayOnThisSite(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	for target, want := range map[string]string{
		"/a?b=c#d": "/a?b=c#d", s.URL + "/a": "/a", `/a?b=\c ž`: `/a?b=%5Cc%20%C5%BE`, "/a?" + strings.Repeat(`"`, 1600): "/",
		"https://evil.invalid/": "/", "//evil.invalid": "/", `/\evil.invalid`: "/", "/%2Fevil.invalid": "/", "/\t/evil.invalid": "/",
		s.URL + "@evil.invalid/": "/", s.URL + ".evil.invalid/": "/", s.URL + "//evil.invalid": "/", "javascript:x()": "/", "a": "/",
		"/a\r\nSet-Cookie: a=b": "/", "/saml/login?return=/a": "/", "/x/../saml/logout": "/", "/" + strings.Repeat("x", 2048): "/",
	} {
		b := testkit.NewBrowser(t)
		x := s.Begin(b, "/saml/login?return="+url.QueryEscape(target))
		wantRedirect(t, x.Deliver(b, x.Success(upvstest.Self())), s.URL+want)
	}
}

func TestSessionEnd(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		own  time.Duration
		idp  func(statement *etree.Element)
		want time.Duration
	}{
		"the IdP's": {0, func(el *etree.Element) { el.CreateAttr("SessionNotOnOrAfter", "2026-06-01T14:05:00+02:00") }, 5 * time.Minute},
		"not given": {0, func(el *etree.Element) { el.RemoveAttr("SessionNotOnOrAfter") }, 20 * time.Minute},
		"one's own": {2 * time.Hour, func(*etree.Element) {}, 2 * time.Hour},
	} {
		// The store's clock stands still, so the service's own check is what ends the session.
		store := &websso.MemoryStore{Now: new(testkit.Clock).Now}
		s, b := testkit.NewService(t, func(config *websso.Config) { config.SessionLifetime, config.Store = c.own, store }), testkit.NewBrowser(t)
		x := s.Begin(b, "/")
		assertion := x.Unsigned(upvstest.Self())
		c.idp(assertion.SelectElement("AuthnStatement"))
		x.Deliver(b, x.Wrap(assertion)).Want(t, 303, "")
		s.Clock.Advance(c.want - time.Second)
		before := s.LoggedIn(b)
		s.Clock.Advance(time.Second)
		if !before || s.LoggedIn(b) {
			t.Errorf("%s: the session does not end after %v", name, c.want)
		}
		b.Get(s.URL+"/optional").Want(t, 200, "")
	}
}

func TestUnsafeMethodsNeedTheSameOrigin(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, func(c *websso.Config) { c.TrustedOrigins = []string{"https://spa.example"} })
	b, _ := s.LogIn(upvstest.Self())
	for _, path := range []string{"/save", "/optional", "/saml/logout"} {
		b.Post(s.URL+path, nil, "Sec-Fetch-Site", "cross-site").Want(t, 403, middleware.CodeCrossOrigin)
		b.Post(s.URL+path, nil, "Sec-Fetch-Site", "same-site").Want(t, 403, middleware.CodeCrossOrigin)
		b.Post(s.URL+path, nil, "Origin", "https://evil.invalid").Want(t, 403, middleware.CodeCrossOrigin)
	}
	b.Post(s.URL+"/save", nil, "Sec-Fetch-Site", "same-origin").Want(t, 200, "")
	b.Post(s.URL+"/save", nil, "Sec-Fetch-Site", "same-site", "Origin", "https://spa.example").Want(t, 200, "")
	b.Get(s.URL+"/", "Sec-Fetch-Site", "cross-site").Want(t, 200, "")
}

func TestSessionsStayWithTheirServiceAndIdP(t *testing.T) {
	t.Parallel()
	store := &websso.MemoryStore{}
	service := func(edit func(*websso.Config)) *testkit.Service {
		return testkit.NewService(t, func(c *websso.Config) { c.Store = store }, edit)
	}
	home := service(func(*websso.Config) {})
	b, _ := home.LogIn(upvstest.Self())
	if !service(func(*websso.Config) {}).LoggedIn(b) {
		t.Error("another instance does not know the session")
	}
	if service(func(c *websso.Config) {
		c.IdPMetadata = []byte(strings.Replace(string(c.IdPMetadata), testkit.IdPURL, "https://production.invalid", 1))
	}).LoggedIn(b) {
		t.Error("the session outlives a change of IdP")
	}
	other := service(func(c *websso.Config) { c.EntityID, c.EncryptionKey = "https://other.example", tls.Certificate{} })
	own, _ := other.LogIn(upvstest.Self())
	cookie := own.Cookies(other.URL)[0].Name + "=" + b.Cookies(home.URL)[0].Value
	testkit.NewBrowser(t).Get(other.URL, "Accept", "", "Cookie", cookie).Want(t, 401, middleware.CodeUnauthenticated)
}
