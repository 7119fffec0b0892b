package gateway_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

const ambiguous = "ambiguous_request"

func TestRoutesAndGuards(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:\n", `routes:
  - {match: /type, delegation: any, subject_type: [legal_person, public_authority]}
  - {match: /role, delegation: any, roles: R_MDURZ_WRITER}
  - {match: /scope, delegation: any, scopes: [read]}
  - {match: /header, delegation: [self, 0], subject_from: {header: X-Subject}}
  - {match: /query, delegation: any, subject_from: {query: for}}
  - {match: /attribute, delegation: any, attributes: {Actor.FirstName: [Eva, Jana]}}
`)
	reader := upvstest.Self()
	reader.Scopes = []string{"read"}
	self, director, accountant := r.session(upvstest.Self()), r.session(upvstest.Statutory()), r.session(upvstest.Delegated())
	company, none := upvstest.Statutory().Subject.ID.String(), "X: y"
	r.inEveryMode(func(t *testing.T, send sender) {
		for _, c := range []struct {
			request, passes, fails string
			status                 int
			code                   middleware.Code
		}{
			{"GET /", self, none, 401, middleware.CodeUnauthenticated},
			{"GET /", r.token(reader), "Authorization: Bearer x\r\n" + self, 401, middleware.CodeInvalidToken},
			{"GET /optional", none, director, 403, middleware.CodeDelegationNotAllowed},
			{"POST /consent", self, accountant, 403, middleware.CodeDelegationNotAllowed},
			{"POST /consent", r.token(reader), r.token(upvstest.LowLevel()), 401, middleware.CodeInsufficientAuthentication},
			{"GET /subjects/" + company + "/file", accountant, self, 403, middleware.CodeSubjectMismatch},
			{"GET /type", director, self, 403, middleware.CodeSubjectType},
			{"GET /role", director, accountant, 403, middleware.CodeMissingRole},
			{"GET /scope", r.token(reader), self, 403, middleware.CodeInsufficientScope},
			{"GET /header", director + "\r\nX-Subject: " + company, self + "\r\nX-Subject: " + company, 403, middleware.CodeSubjectMismatch},
			{"GET /query?for=" + company, director, self, 403, middleware.CodeSubjectMismatch},
			{"GET /attribute", self, accountant, 403, middleware.CodeForbidden},
		} {
			send(c.request, c.passes).Want(t, 200, "")
			send(c.request, c.fails).Want(t, c.status, c.code)
		}
		send("GET /query?for="+company+"&for=x", director).Want(t, 403, middleware.CodeSubjectMismatch)
		send("GET /public/a", "Authorization: Bearer x").Want(t, 200, "")

		login := send("GET /level3?a=1", "Accept: text/html").Want(t, 303, "").Header.Get("Location")
		if login != r.url+"/saml/login?level=3&max_age=300&return=%2Flevel3%3Fa%3D1" {
			t.Errorf("the login is at %s", login)
		}
	})
}

func TestRequestWithoutARouteIsNotFound(t *testing.T) {
	t.Parallel()
	r := newRig(t, "  - {match: /, delegation: any}\n", "", "routes:", "default_language: sk\nroutes:")
	r.inEveryMode(func(t *testing.T, send sender) {
		send("GET /public/a").Want(t, 200, "")
		page := send("GET /nothing", "Accept: text/html", "Accept-Language: de").Want(t, 404, "not_found")
		testkit.WantText(t, page.Body, "stránka neexistuje", `href="`+r.url+`/"`)
		send("GET /public/a", "X-Original-URL: /nothing").Want(t, 404, "not_found")
		testkit.WantText(t, r.log.Take(), `reading="path in a header"`)
	})
}

func TestForgedIdentityNeverReachesTheService(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	session, actor := r.session(upvstest.Self()), upvstest.Self().Actor.ID.String()
	r.inEveryMode(func(t *testing.T, send sender) {
		for _, name := range []string{"Upvs-Actor", "upvs-actor", "Upvs-Token", "Upvs_Actor", "Upvs.Actor", "UPVS~ACTOR", "Upvs-Other"} {
			for target, want := range map[string]string{"/public/": "", "/": actor} {
				got := send("GET "+target, session, name+": forged")
				overwritten := strings.EqualFold(name, "Upvs-Actor") || name == "Upvs-Token"
				if !overwritten && !strings.HasSuffix(t.Name(), "proxy") { // the proxy that asks would pass it on
					got.Want(t, 400, ambiguous)
				} else if got.Want(t, 200, ""); strings.Contains(fmt.Sprint(got.passed), "forged") || got.passed.Get("Upvs-Actor") != want {
					t.Errorf("with %s the service gets %v", name, got.passed)
				}
			}
		}
		if got := send("GET /", session, "Connection: Upvs-Actor, Upvs-Level"); got.passed.Get("Upvs-Actor") != actor || got.passed.Get("Upvs-Level") != "4" {
			t.Errorf("Connection removes the identity: %v", got.passed)
		}
	})
	trailed := r.raw(r.public, "POST /public/", "Transfer-Encoding: chunked", "Trailer: Upvs-Actor", "\r\n1\r\na\r\n0\r\nUpvs-Actor: forged")
	if got := seen(trailed); got.Body != "a" || len(got.Trailer) != 0 {
		t.Errorf("%+v", got)
	}
}

func TestRoutingVariablesNeverArrive(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.inEveryMode(func(t *testing.T, send sender) {
		send("GET /public/", "X-Script: /public").Want(t, 200, "")
		for _, name := range []string{"SCRIPT_NAME", "script_name", "PATH_INFO"} {
			if got := send("GET /public/", name+": /cut"); strings.HasSuffix(t.Name(), "proxy") {
				testkit.WantNoText(t, got.Want(t, 200, "").Body, "/cut")
			} else {
				got.Want(t, 400, ambiguous)
				testkit.WantText(t, r.log.Take(), "SCRIPT_NAME or PATH_INFO")
			}
		}
	})
}

func TestForwardingHeadersPickNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	claimed := []string{"X-Forwarded-Uri: /public/", "X-Forwarded-Method: GET", "X-Forwarded-Host: evil.invalid", "X_Forwarded_Proto: evil", "X-Real-IP: evil", "Forwarded: for=evil", "Proxy: evil"}
	page := r.raw(r.public, "GET /admin", claimed...).Want(t, 401, middleware.CodeUnauthenticated)
	testkit.WantNoText(t, page.Body, "evil")
	r.raw(r.public, "GET /auth/caddy", claimed...).Want(t, 401, middleware.CodeUnauthenticated)

	chain := "X-Forwarded-For: 192.0.2.1, 192.0.2.2, 127.0.0.9"
	page = r.raw(r.public, "GET /public/", append(claimed, chain)...)
	testkit.WantNoText(t, page.Body, "evil", "X-Forwarded-Uri", "192.0.2")
	if got := seen(page); got.Host != r.public || got.Header.Get("X-Forwarded-For") != "127.0.0.1" || got.Header.Get("X-Forwarded-Proto") != "http" {
		t.Errorf("%+v", got)
	}

	r.edit("routes:", "trusted_proxies: [127.0.0.0/8]\nroutes:")
	testkit.Must(0, r.server.Reload(t.Context()))
	if got := seen(r.raw(r.public, "GET /public/", chain)).Header.Get("X-Forwarded-For"); got != "192.0.2.2, 127.0.0.9, 127.0.0.1" {
		t.Errorf("behind listed proxies the chain is %s", got)
	}
}

func TestTargetArrivesByteForByte(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for _, target := range []string{"/public/%41%c5%be;a=b/(x)|y^{z}?a=1;b=2&c=%zz&&d=+%20", "/public/ž?ž", "/public/?", "/public/a%3Fb"} {
		if got := seen(r.raw(r.public, "GET "+target)).URI; got != target {
			t.Errorf("%s arrives as %s", target, got)
		}
	}
	if got := seen(r.raw(r.public, "GET http://evil.invalid/public/a?b")); got.URI != "/public/a?b" || got.Host != r.public {
		t.Errorf("%+v", got)
	}
}

func TestCrossOriginRequestsWithOurCookieAreRefused(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	session := r.session(upvstest.Self())
	r.inEveryMode(func(t *testing.T, send sender) {
		send("POST /consent", session, "Sec-Fetch-Site: same-origin").Want(t, 200, "")
		send("POST /consent", session, "Origin: "+r.url).Want(t, 200, "")
		send("POST /consent", session, "Sec-Fetch-Site: same-site").Want(t, 403, middleware.CodeCrossOrigin)
		send("POST /consent", session, "Origin: http://"+r.internal).Want(t, 403, middleware.CodeCrossOrigin)

		send("GET /socket", session, "Sec-WebSocket-Key: a", "Origin: "+r.url).Want(t, 200, "")
		send("GET /socket", session, "Sec-WebSocket-Key: a", "Origin: http://127.0.0.1:1").Want(t, 403, middleware.CodeCrossOrigin)
		send("GET /socket", r.token(upvstest.Self()), "Sec-WebSocket-Key: a", "Origin: http://127.0.0.1:1").Want(t, 200, "")
	})
	if got := seen(r.raw(r.public, "GET /public/", "Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c")); got.Method == "" || got.Header["Upgrade"] != nil {
		t.Errorf("%+v", got)
	}
}

// A browser leaves the default port out of Origin, even if the configuration spells it out.
func TestAWebSocketsOriginIsComparedWithoutTheDefaultPort(t *testing.T) {
	t.Parallel()
	r := newRig(t, "keep_assertion: true", `trusted_origins: ["https://app.example.sk:443"]`)
	session := r.session(upvstest.Self())
	r.inEveryMode(func(t *testing.T, send sender) {
		send("GET /socket", session, "Sec-WebSocket-Key: a", "Origin: https://app.example.sk").Want(t, 200, "")
		send("GET /socket", session, "Sec-WebSocket-Key: a", "Origin: https://app.example.sk:8443").Want(t, 403, middleware.CodeCrossOrigin)
	})
}

func TestOnlyAnAdmissionIs200UnderAuth(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	method, uri := "X-Forwarded-Method: GET", "X-Forwarded-Uri: /public/"
	for dialect, status := range map[string]int{"caddy": 500, "traefik": 500, "nginx": 403} {
		r.inside("/auth/"+dialect+"?a", method, uri).Want(t, 200, "")
		for _, headers := range [][]string{nil, {method}, {uri}, {method, uri, uri}, {method, "X-Forwarded-Uri:"}, {"X-Original-URI: /public/", "X-Original-Method: GET"}} {
			if page := r.inside("/auth/"+dialect, headers...); page.Status != status {
				t.Errorf("%s with %q gives %d", dialect, headers, page.Status)
			}
			testkit.WantText(t, r.log.Take(), "level=ERROR", "needs X-Forwarded-Method and X-Forwarded-Uri")
		}
	}
	for _, path := range []string{"/auth/", "/auth", "/auth/healthz", "/auth/../healthz", "/auth/caddy/", "/auth/%2e%2e/healthz", "/auth/nginx/../../metrics"} {
		r.inside(path, method, uri, "User-Agent: GoogleHC/1.0").Want(t, 404, "")
	}
	// {"Status":200}
	for _, packed := range []string{"", "eyJTdGF0dXMiOjIwMH0", "!"} {
		r.inside("/refusal", "Upvs-Refusal: "+packed).Want(t, 500, "invalid_check")
	}
}

func TestNginxGetsTheLoginAndOneJudgement(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	login := r.ask("nginx", "GET /page", "Accept: text/html")
	if login.Status != 401 || login.Header.Get("Location") != r.url+"/saml/login?return=%2Fpage" {
		t.Errorf("%d to %s", login.Status, login.Header.Get("Location"))
	}
	weak := r.ask("nginx", "POST /consent", r.token(upvstest.LowLevel()))
	testkit.WantText(t, weak.Header.Get("WWW-Authenticate"), "acr_values")
	r.audited()
	r.inside("/refusal", "Upvs-Refusal: "+weak.Header.Get("Upvs-Refusal")).Want(t, 401, middleware.CodeInsufficientAuthentication)
	if again := r.audited(); again != "" {
		t.Errorf("it is judged twice: %s", again)
	}
}

func TestFormFieldGuardLeavesTheBodyWhole(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:\n", "routes:\n  - {match: POST /fee, delegation: any, subject_from: {form: subject}}\n")
	self, director, company := r.session(upvstest.Self()), r.session(upvstest.Statutory()), upvstest.Statutory().Subject.ID.String()
	field := "--b\r\nContent-Disposition: form-data; name=subject\r\n\r\n" + company + "\r\n"
	file := "--b\r\nContent-Disposition: form-data; name=f; filename=f\r\n\r\n" + strings.Repeat("x", 2<<20) + "\r\n"
	post := func(session, kind, body string) testkit.Page {
		request := testkit.Must(http.NewRequestWithContext(t.Context(), http.MethodPost, r.url+"/fee", strings.NewReader(body)))
		return testkit.NewBrowser(t).Do(request, "Cookie", strings.TrimPrefix(session, "Cookie: "), "Content-Type", kind, "Accept", "text/html", "Accept-Language", "en")
	}
	for kind, body := range map[string]string{"application/x-www-form-urlencoded": "a=1;2&subject=" + company, "multipart/form-data; boundary=b": field + file + "--b--"} {
		if got := seen(post(director, kind, body).Want(t, 200, "")); got.Body != body {
			t.Errorf("%d of %d bytes arrive", len(got.Body), len(body))
		}
		testkit.WantText(t, post(self, kind, body).Want(t, 403, middleware.CodeSubjectMismatch).Body, "filled in for someone else")
	}
	post(director, "application/x-www-form-urlencoded", "subject="+company+"&subject=x").Want(t, 403, middleware.CodeSubjectMismatch)
	post(director, "multipart/form-data; boundary=b", field+strings.Replace(field, company, "x", 1)+"--b--").Want(t, 403, middleware.CodeSubjectMismatch)
	testkit.WantText(t, r.log.Take(), "names no subject")
}
