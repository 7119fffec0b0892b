package gateway_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestOneIDJoinsTheAnswerTheServiceAndBothLogs(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "request_id: true\nroutes:")
	r.inEveryMode(func(t *testing.T, send sender) {
		passed := send("GET /", r.token(upvstest.Self()), "X-Request-Id: mine", "X_Request_Id: mine", "Connection: X-Request-Id")
		id := passed.Header.Get("X-Request-Id")
		if uuid.Validate(id) != nil || passed.passed.Get("X-Request-Id") != id || passed.passed.Get("X_Request_Id") != "" {
			t.Errorf("the answer has %q, and the service gets %v", id, passed.passed)
		}
		testkit.WantText(t, r.audited(), `"request_id":"`+id+`"`)

		refused := send("POST /consent", r.token(upvstest.Statutory())).Want(t, 403, middleware.CodeDelegationNotAllowed).Header.Get("X-Request-Id")
		testkit.WantText(t, r.log.Take(), "request_id="+refused)
		audit := r.audited()
		testkit.WantText(t, audit, `"request_id":"`+refused+`"`)
		testkit.WantNoText(t, audit, id)
	})

	r.pages.HandleFunc("/public/echo", func(w http.ResponseWriter, r *http.Request) { w.Header()["X-Request-Id"] = r.Header["X-Request-Id"] })
	if ids := r.raw(r.public, "GET /public/echo").Header["X-Request-Id"]; len(ids) != 1 {
		t.Errorf("a service that repeats the ID gives %q", ids)
	}
	r.pages.HandleFunc("/public/crash", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	id := r.raw(r.public, "GET /public/crash").Want(t, 502, "upstream_failed").Header.Get("X-Request-Id")
	testkit.WantText(t, r.log.Take(), `malformed" request_id=`+id)
}

func TestOnlyAListedProxyChoosesTheID(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "request_id: true\ntrusted_proxies: [127.0.0.1]\nroutes:")
	for sent, kept := range map[string]bool{
		"444535f9378a3dfa1b8604bc9e05a303": true, "7F000001:8296_7F00001E:1F90_4F7B0A69_0003:790A": true, "Root=1-67891233-abcdef;Self=1": true,
		strings.Repeat("a", 128): true, strings.Repeat("a", 129): false, "": false, `a" level=ERROR`: false, "a\r\nX-Request-Id: b": false,
	} {
		got := seen(r.raw(r.public, "GET /public/", "X-Request-Id: "+sent)).Header.Get("X-Request-Id")
		if kept && got != sent || !kept && uuid.Validate(got) != nil {
			t.Errorf("%q arrives as %q", sent, got)
		}
	}
}

func TestWithoutRequestIDTheHeaderIsLeftAlone(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	page := r.raw(r.public, "GET /", r.token(upvstest.Self()), "X-Request-Id: mine")
	if page.Header["X-Request-Id"] != nil || seen(page).Header.Get("X-Request-Id") != "mine" {
		t.Errorf("the answer has %v, and the service gets %s", page.Header, page.Body)
	}
	testkit.WantNoText(t, r.audited(), "request_id")
	testkit.WantNoText(t, r.raw(r.public, "GET /a/../b", "Accept: text/html").Want(t, 400, "ambiguous_request").Body, `id="request"`)
}

func TestPageHasTheRequestIDAndWhoIsLoggedIn(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "request_id: true\nlanguage: en\nlimits: {max_body_bytes: 1000}\nroutes:")
	session := r.session(upvstest.Statutory())
	want := func(page testkit.Page) {
		t.Helper()
		testkit.WantText(t, page.Body, `Request ID: <code id="request" lang="en">`+page.Header.Get("X-Request-Id")+"</code>", "Jana Vzorová", `id="logout"`)
	}
	r.inEveryMode(func(t *testing.T, send sender) {
		want(send("POST /consent", session, "Accept: text/html").Want(t, 403, middleware.CodeDelegationNotAllowed))
		want(send("GET /a/../b", session, "Accept: text/html").Want(t, 400, "ambiguous_request"))
	})
	tooLarge := r.raw(r.public, "POST /", session, "Accept: text/html", "Content-Length: 1001\r\n\r\n"+strings.Repeat("x", 1001)).Want(t, 413, middleware.CodeTooLarge)
	want(tooLarge)
	testkit.WantText(t, tooLarge.Body, "1\u00a0kB")
}
