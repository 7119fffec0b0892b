package gateway_test

import (
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/upvstest"
)

// logOutWith returns the person's last page, and the token that the service has answered with status.
func logOutWith(t *testing.T, status int) (r *rig, last testkit.Page, token string) {
	r = newRig(t, "keep_assertion: true", "keep_assertion: true\n  on_logout: $UPSTREAM/logout?key=hunter2")
	var tokens testkit.Log
	var followed atomic.Bool
	r.pages.HandleFunc("/moved", func(http.ResponseWriter, *http.Request) { followed.Store(true) })
	r.pages.HandleFunc("POST /logout", func(w http.ResponseWriter, request *http.Request) {
		_, _ = io.WriteString(&tokens, request.PostFormValue("logout_token")+" ")
		w.Header().Set("Location", "/moved")
		w.WriteHeader(status)
	})
	b := testkit.NewBrowser(t)
	b.LogInAt(r.idp, r.url+"/", upvstest.Self())
	id := seen(b.Get(r.url + "/")).Header.Get("Upvs-Session")
	last = b.Follow(b.Post(r.url+"/saml/logout?return=/public/", nil))
	if token, _, _ = strings.Cut(tokens.Take(), " "); token == "" || sidOf(token) != id || followed.Load() {
		t.Fatalf("for the session %q the service got %q; a redirect was followed: %v", id, token, followed.Load())
	}
	b.Get(r.url+"/", "Accept", "", "Sec-Fetch-Mode", "cors").Want(t, 401, middleware.CodeUnauthenticated)
	return r, last, token
}

func TestOnlySuccessCompletesALogout(t *testing.T) {
	t.Parallel()
	for status, cause := range map[int]string{200: "", 204: "", 302: "status 302", 307: "status 307", 400: "status 400", 500: "status 500"} {
		r, last, token := logOutWith(t, status)
		if partial := strings.Contains(last.Body, string(middleware.CodeLogoutPartial)); partial != (cause != "") {
			t.Errorf("after %d the person sees %s", status, last.Body)
		}
		log := r.log.Take()
		testkit.WantText(t, log, cause)
		testkit.WantNoText(t, log, token, "hunter2")
	}
}

func TestALogoutTokenIsNoAccessToken(t *testing.T) {
	t.Parallel()
	r, _, logout := logOutWith(t, http.StatusOK)
	access := r.signedFor(r.session(upvstest.Self()))

	r.inside("/assertion", "Authorization: Bearer "+access).Want(t, 200, "")
	r.inside("/assertion", "Authorization: Bearer "+logout).Want(t, 401, middleware.CodeInvalidToken)
	testkit.WantText(t, r.log.Take(), "typ is not at+jwt")

	tokens := testkit.Must(bearer.New(bearer.Config{Now: r.clock.Now, Issuers: []bearer.Issuer{
		{URL: r.url, JWKSURL: "http://" + r.internal + "/jwks", Audiences: []string{"service"}},
	}}))
	defer func() { _ = tokens.Close() }()
	testkit.Must(tokens.Authenticate(&http.Request{Header: http.Header{"Authorization": {"Bearer " + access}}}))
	_, err := tokens.Authenticate(&http.Request{Header: http.Header{"Authorization": {"Bearer " + logout}}})
	testkit.WantError(t, err, "typ is neither")
}
