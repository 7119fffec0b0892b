package websso_test

import (
	"fmt"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strconv"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestNavigationBehindAServiceWorker(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	for _, headers := range [][]string{
		{"Sec-Fetch-Mode", "navigate", "Sec-Fetch-Dest", "empty"},
		{"Sec-Fetch-Mode", "same-origin", "Sec-Fetch-Dest", "empty", "Upgrade-Insecure-Requests", "1"},
	} {
		b := testkit.NewBrowser(t)
		started := b.Send(b.Get(s.URL+"/page", headers...).Want(t, 303, "").Next(), headers...)
		testkit.Receive(t, started.Next(), "AuthnRequest")
		setCookie(t, started)
	}
	testkit.NewBrowser(t).Get(s.URL+"/page", "Sec-Fetch-Mode", "same-origin", "Sec-Fetch-Dest", "empty").Want(t, 401, middleware.CodeUnauthenticated)
}

func TestLoginUnderASecondHostName(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	second := strings.Replace(s.URL, "127.0.0.1", "localhost", 1)
	for _, path := range []string{"/saml/login?level=3&return=%2Flevel3", "/level3"} {
		b := testkit.NewBrowser(t)
		next, onBaseURL := strings.CutPrefix(b.Get(second+path).Want(t, 303, "").Next().URL, s.URL)
		if !onBaseURL || len(b.Cookies(second)) != 0 {
			t.Fatalf("the browser goes to %s with %v", next, b.Cookies(second))
		}
		x := s.Begin(b, next)
		if strings.Contains(path, "level=3") {
			testkit.WantText(t, x.Request.Class, "3")
		}
		wantRedirect(t, x.Deliver(b, x.Success(upvstest.Self())), s.URL+"/level3")
	}
}

func TestManyTabsAtOnceStayWithinTheLimitsOfProxies(t *testing.T) {
	t.Parallel()
	bothBindings(t, func(t *testing.T, post bool) {
		s := testkit.NewService(t, preferPOST(post))
		for _, filler := range []string{"", strings.Repeat("x", 700), strings.Repeat("x", 2000), strings.Repeat("~", 1500), strings.Repeat("~", 1720), strings.Repeat("~", 2000), strings.Repeat("%20", 660)} {
			b, site := testkit.NewBrowser(t), testkit.Must(url.Parse(s.URL))
			small := func(page testkit.Page) {
				t.Helper()
				if head := testkit.Must(httputil.DumpResponse(&http.Response{StatusCode: page.Status, Header: page.Header}, false)); len(head) > 4096 {
					t.Errorf("a reply has %d bytes of headers", len(head))
				}
			}
			var tabs []*testkit.Exchange
			for i := range 9 { // none sees the others' cookies
				path := "/" + strconv.Itoa(i) + "?" + filler
				small(testkit.NewBrowser(t).Get(s.URL + path))
				x := s.Begin(testkit.NewBrowser(t), path)
				small(x.Started)
				b.Client.Jar.SetCookies(site, x.Started.Cookies)
				tabs = append(tabs, x)
			}
			if size := len(fmt.Sprint(b.Cookies(s.URL))); size > 4000 {
				t.Errorf("the cookies have %d bytes", size)
			}
			last := tabs[len(tabs)-1]
			done := last.Deliver(b, last.Success(upvstest.Self())).Want(t, 303, "")
			if small(done); strings.HasPrefix(filler, "x") {
				wantRedirect(t, done, s.URL+"/8?"+filler)
			}
			lost := tabs[0].Deliver(b, tabs[0].Success(upvstest.Self())).Want(t, 400, middleware.CodeLoginExpired)
			testkit.WantText(t, lost.Body, `href="`+s.URL+`/saml/login"`)
		}
	})
}

func TestRefusalShowsInAFrameOfTheSameOrigin(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	page := testkit.NewBrowser(t).Get(s.URL+"/page", "Sec-Fetch-Mode", "navigate", "Sec-Fetch-Dest", "iframe").Want(t, 401, middleware.CodeUnauthenticated)
	testkit.WantText(t, page.Header.Get("Content-Security-Policy"), "frame-ancestors 'self'")
	testkit.WantText(t, page.Body, `target="_top" href="`+s.URL+`/saml/login`)
}

func TestALinkThatHtmxFollowsIsAskedForAgainAsAPage(t *testing.T) {
	t.Parallel()
	s, b := testkit.NewService(t), testkit.NewBrowser(t)
	for _, link := range []string{s.URL + "/form?a=1", s.URL + "/saml/login?return=/form"} {
		for boosted, want := range map[string]string{"true": link, "": ""} { // a poll must not move the page
			page := b.Get(link, "Sec-Fetch-Mode", "cors", "HX-Request", "true", "HX-Boosted", boosted).Want(t, 401, middleware.CodeUnauthenticated)
			if got := page.Header.Get("HX-Redirect"); got != want {
				t.Errorf("%s leads to %q", link, got)
			}
		}
	}
}
