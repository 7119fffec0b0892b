package main

import (
	"net/http"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestCORS(t *testing.T) {
	url, bearer := testkit.StartExample(t, newHandler)
	send := func(method, origin string, headers ...string) testkit.Page {
		page := testkit.NewBrowser(t).Do(testkit.Must(http.NewRequestWithContext(t.Context(), method, url+"/me", nil)), append(headers, "Origin", origin)...)
		if readable := page.Header.Get("Access-Control-Allow-Origin") == origin; readable != (origin == appOrigin) {
			t.Errorf("%s from %s: readable is %v", method, origin, readable)
		}
		return page
	}
	for _, origin := range []string{appOrigin, "https://evil.invalid"} {
		preflight := send(http.MethodOptions, origin, "Access-Control-Request-Method", "GET", "Access-Control-Request-Headers", "authorization")
		if preflight.Want(t, 200, "").Body != "" {
			t.Error("a preflight reached the handler")
		}
	}
	send(http.MethodOptions, appOrigin).Want(t, 401, middleware.CodeUnauthenticated)
	testkit.WantText(t, send(http.MethodGet, appOrigin).Want(t, 401, middleware.CodeUnauthenticated).Header.Get("Access-Control-Expose-Headers"), "Www-Authenticate")
	send(http.MethodGet, appOrigin, "Authorization", bearer(upvstest.Self())).Want(t, 200, "")
}
