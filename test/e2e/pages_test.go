package e2e

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// SimpleSAMLphp's password login ignores RequestedAuthnContext, so this uses upvstest.
func TestStepUpInChromium(t *testing.T) {
	clock := &testkit.Clock{}
	idp := upvstest.Start(t, upvstest.Config{Now: clock.Now})
	s := testkit.NewService(t, func(c *websso.Config) { c.IdPMetadata, c.Now = idp.Metadata(), clock.Now })
	if err := idp.Register(testkit.Must(websso.Metadata(s.Config))); err != nil {
		t.Fatal(err)
	}
	b := newChromium(t)
	b.open(s.URL + "/").see("Pick a persona").click("[value=low-level]").see("level=1")

	b.open(s.URL + "/level3?a=1").see("at level 3 or higher").click("[value=low-level]").see("A stronger or more recent login is needed")
	b.click(".button").see("at level 3 or higher").click("[value=NoAuthnContext]").see("did not complete the login", "NoAuthnContext")
	b.open(s.URL + "/").see("level=1")
	b.open(s.URL+"/level3?a=1").see("at level 3 or higher").click("[value=self]").see("level=4", "uri=/level3?a=1")

	clock.Advance(6 * time.Minute)
	b.open(s.URL + "/recent").see("a fresh login at level 4").click("[value=self]").see("uri=/recent")
}

func TestPagesOnAPhoneUnderTheirPolicy(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Set("Accept-Language", r.URL.Query().Get("language"))
		middleware.WriteRefusal(w, r, middleware.Refusal{Code: middleware.CodeInsufficientAuthentication, LoginURL: "/", BackURL: "/"})
	}))
	defer server.Close()
	b := newChromium(t)
	b.do(chromedp.EmulateViewport(320, 568, chromedp.EmulateMobile))
	for language, button := range map[string]string{"sk": "Prihlásiť sa", "en": "Log in"} {
		b.open(server.URL + "/?language=" + language).see(button)
		got := testkit.Must(chromedp.Run(b.ctx, chromedp.Evaluate[string](`[
			document.documentElement.lang,
			document.documentElement.scrollWidth,
			getComputedStyle(document.querySelector(".button")).backgroundColor,
			[...document.links].every(link => link.offsetHeight >= 44),
		].join()`)))
		if want := language + ",320,rgb(11, 78, 162),true"; got != want {
			t.Errorf("language, width, style and touch targets are %s, want %s", got, want)
		}
	}
}
