package middleware_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
)

// settling returns the URL of an endpoint that ends in result.
func (a *api) settling(result glue.Result) string {
	return a.serve(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		glue.Of(a.SSO).Responder().Report(w, r, result)
	}))
}

func TestPagesKeepTheLanguageOfTheLogin(t *testing.T) {
	t.Parallel()
	a := newAPI(t, func(c *middleware.Config) {
		c.Language = func(*http.Request) string { return "en" }
		c.WriteRefusal = func(w http.ResponseWriter, r *http.Request, _ middleware.Refusal) {
			_, _ = fmt.Fprintf(w, "lang=%q", middleware.Language(r)) //nolint:gosec,nolintlint // "sk" or "en"
		}
	})
	for _, result := range []glue.Result{
		{Notice: glue.LoggedInWindow}, {Notice: glue.LoggedInAlready}, {Notice: glue.LogoutByAScript},
		{Err: &middleware.Refusal{Code: middleware.CodeLoginRefused}},
	} {
		for carried, want := range map[string]string{"sk": "sk", "": "en", "de": "en"} {
			result.Language = carried
			testkit.WantText(t, testkit.NewBrowser(t).Get(a.settling(result)).Body, `lang="`+want+`"`)
		}
	}
}

func TestNoticesLeadOnward(t *testing.T) {
	t.Parallel()
	const onward, link = "https://app.example.sk/on?a=1&b=2", `href="https://app.example.sk/on?a=1&amp;b=2"`
	a, b := newAPI(t), testkit.NewBrowser(t)
	already := b.Get(a.settling(glue.Result{Notice: glue.LoggedInAlready, Onward: onward})).Want(t, 200, "")
	testkit.WantText(t, already.Body+already.Header.Get("Cache-Control"), "already logged in", link, "no-store")
	testkit.WantNoText(t, already.Body, "turbo-visit-control")

	url := a.settling(glue.Result{Notice: glue.LogoutByAScript, Onward: onward})
	turbo := b.Get(url, "Sec-Fetch-Mode", "cors", "Accept", "text/vnd.turbo-stream.html, text/html").Want(t, 200, "")
	testkit.WantText(t, turbo.Body, `<meta name="turbo-visit-control" content="reload">`, link)
	htmx := b.Get(url, "Sec-Fetch-Mode", "cors", "Accept", "*/*", "HX-Request", "true")
	testkit.WantText(t, htmx.Header.Get("HX-Redirect")+htmx.Body, onward, link)
	testkit.WantText(t, b.Get(url, "Sec-Fetch-Mode", "cors", "Accept", "*/*").Body, `{"logout_url":"https://app.example.sk/on?a=1\u0026b=2"}`)
}
