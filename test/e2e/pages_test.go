package e2e

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/upvsauth/upvsauth/middleware"
)

func TestPagesOnAPhoneUnderTheirPolicy(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Set("Accept-Language", r.URL.Query().Get("language"))
		middleware.WriteRefusal(w, r, middleware.Refusal{Code: middleware.CodeInsufficientAuthentication, LoginURL: "/", BackURL: "/"})
	}))
	defer server.Close()
	b := newChromium(t)
	for language, button := range map[string]string{"sk": "Prihlásiť sa", "en": "Log in"} {
		b.open(server.URL + "/?language=" + language).see(button)
		got := b.ask(`[
			document.documentElement.lang,
			document.documentElement.scrollWidth,
			getComputedStyle(document.querySelector(".button")).backgroundColor,
			[...document.links].every(link => link.offsetHeight >= 44),
		].join()`)
		if want := language + ",320,rgb(11, 78, 162),true"; got != want {
			t.Errorf("language, width, style and touch targets are %s, want %s", got, want)
		}
	}
}
