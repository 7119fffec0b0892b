package gateway_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestOnlyASessionsAnswerGetsNoStore(t *testing.T) {
	t.Parallel()
	r := newRig(t, "  - {match: /optional", "  - {match: DELETE /public/file, delegation: self}\n  - {match: /optional")
	r.pages.HandleFunc("/own", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Cache-Control", "max-age=5") })
	want := func(page testkit.Page, header, want string) {
		t.Helper()
		if got := strings.Join(page.Want(t, 200, "").Header[header], " + "); got != want {
			t.Errorf("%s is %q, want %q", header, got, want)
		}
	}
	session, token := r.session(upvstest.Self()), r.token(upvstest.Self())
	for _, c := range [][3]string{
		{"GET /", session, "no-store"}, {"GET /optional", session, "no-store"},
		{"GET /", token, ""}, {"GET /public/", session, ""}, {"GET /optional", "Accept: */*", ""},
	} {
		want(r.raw(r.public, c[0], c[1]), "Cache-Control", c[2])
		want(r.ask("nginx", c[0], c[1]), "Default-Cache-Control", c[2])
	}
	want(r.raw(r.public, "GET /own", session), "Cache-Control", "max-age=5")
	want(r.raw(r.public, "POST /public/file", session, "Content-Type: application/x-www-form-urlencoded", "Content-Length: 14", "\r\n_method=DELETE"), "Cache-Control", "no-store")
}
