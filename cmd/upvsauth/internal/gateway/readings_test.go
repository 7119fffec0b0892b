package gateway_test

import (
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestEveryReadingIsJudged(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:\n", "routes:\n  - {match: /office/index.jsp, delegation: self}\n")
	self, accountant := r.session(upvstest.Self()), r.session(upvstest.Delegated())
	r.inEveryMode(func(t *testing.T, send sender) {
		for request, reading := range map[string]string{
			"POST /CONSENT": "capitals", "POST /consent/": `"final slash"`, "post /consent": `"method in capitals"`, "POST /consent#/public/": "fragment",
			"POST /index.phpconsent": `"front controller"`, "POST /consent;jsessionid=1": "parameters", "GET /office/": `"index file"`,
			"PUT /consent?_method=post": `"_method in the query"`, "PUT /consent|X_HTTP_Method_Override: POST": `"method in a header"`,
			"POST /public/|X-Original-URL: /consent": `"path in a header"`,
		} {
			lines := strings.Split(request, "|")
			send(lines[0], append(lines[1:], self)...).Want(t, 200, "")
			r.log.Take()
			r.audited()
			send(lines[0], append(lines[1:], accountant)...).Want(t, 403, middleware.CodeDelegationNotAllowed)
			log, route := r.log.Take(), "POST /consent"
			if strings.Contains(request, "office") {
				route = "/office/index.jsp"
			}
			testkit.WantText(t, log, "reading="+reading, route)
			testkit.WantNoText(t, log, "jsessionid", "CONSENT")
			testkit.WantText(t, r.audited(), `"route":"`+route+`"`, `"reading":"`+strings.Trim(reading, `"`))
		}
	})
}

func TestOrdinaryTrafficPasses(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:\n", "routes:\n  - {match: /style.css, access: public}\n")
	accountant, company := r.session(upvstest.Delegated()), upvstest.Delegated().Subject.ID.String()
	r.inEveryMode(func(t *testing.T, send sender) {
		for _, target := range []string{"/spisy/123%2F2026", "/api//graphql", "/files/10%2515.pdf", "/subjects/" + company + ".json", "/subjects/" + company + ";a=b.c/d"} {
			send("GET "+target, accountant, "X-Original-URL: "+target).Want(t, 200, "")
		}
		send("GET /style.css").Want(t, 200, "")
		send("GET /style").Want(t, 401, middleware.CodeUnauthenticated)
		if got := send("POST /posts/1", accountant, "X-HTTP-Method-Override: PUT"); strings.HasSuffix(t.Name(), "proxy") && got.passed.Get("X-HTTP-Method-Override") != "PUT" {
			t.Errorf("the service gets %v", got.passed)
		}

		other := upvstest.Self().Subject.ID.String()
		for _, request := range [][]string{
			{"GET /subjects/" + other + ".json"}, {"GET /subjects/" + other + ";" + company + "/"}, {"GET /subjects/" + company + "/", "X-Original-URL: /subjects/" + other + "/"},
		} {
			send(request[0], append(request[1:], accountant)...).Want(t, 403, middleware.CodeSubjectMismatch)
		}
	})
}

func TestWhatNoOrdinaryClientSendsIsRefused(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.inEveryMode(func(t *testing.T, send sender) {
		send("GET /public/a..b/%2525").Want(t, 200, "")
		for request, cause := range map[string]string{
			"GET /public/%2e%2e/admin": "dots", "GET /public/..%2fadmin": "dots", "GET /public/..;/admin": "dots", `GET /public/..\admin`: "dots",
			"GET /public/%0A": "control character", "GET /public/%" + strings.Repeat("25", 300): "more than 256 readings",
		} {
			send(request).Want(t, 400, ambiguous)
			testkit.WantText(t, r.log.Take(), cause)
		}
		for _, target := range []string{"/admin?/public/", "/admin?a=/../public/"} {
			send("GET "+target).Want(t, 401, middleware.CodeUnauthenticated)
		}
	})
}

func TestSeveralRoutesAskTogether(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:\n", "routes:\n  - {match: /level3/deep, delegation: self, min_level: 4}\n  - {match: /public/maybe, access: optional, delegation: self}\n")
	weak := upvstest.Delegated()
	weak.Level = 1
	weakAccountant := r.session(weak)
	r.inEveryMode(func(t *testing.T, send sender) {
		login := send("GET /level3", "Accept: text/html", "X-Original-URL: /level3/deep").Want(t, 303, "").Header.Get("Location")
		testkit.WantText(t, login, "level=4&max_age=300")
		// A step-up would be in vain.
		send("GET /level3", weakAccountant, "X-Original-URL: /level3/deep").Want(t, 403, middleware.CodeDelegationNotAllowed)

		send("GET /public/MAYBE").Want(t, 200, "")
		send("GET /public/MAYBE", weakAccountant).Want(t, 403, middleware.CodeDelegationNotAllowed)
		send("GET /public/", "X-Rewrite-URL: /other").Want(t, 401, middleware.CodeUnauthenticated)
	})
}

func TestRoutesHoldWithAndWithoutThePrefix(t *testing.T) {
	t.Parallel()
	r := newRig(t, "public_url: http://$PUBLIC", "public_url: http://$PUBLIC/app")
	self, accountant := r.token(upvstest.Self()), r.token(upvstest.Delegated())
	r.inEveryMode(func(t *testing.T, send sender) {
		for _, request := range []string{"POST /app/consent", "POST /consent"} {
			send(request, self).Want(t, 200, "")
			send(request, accountant).Want(t, 403, middleware.CodeDelegationNotAllowed)
		}
		send("GET /public/a.css", "X-Original-URL: /app/public/a.css").Want(t, 200, "")
	})
}

func TestALinkFromAnotherSiteCannotNameAnUnsafeMethod(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	self := r.session(upvstest.Self())
	r.inEveryMode(func(t *testing.T, send sender) {
		send("GET /a", self, "Sec-Fetch-Site: cross-site").Want(t, 200, "")
		send("GET /a?_method=delete", self, "Sec-Fetch-Site: same-origin").Want(t, 200, "")
		send("GET /a?_method=delete", self, "Sec-Fetch-Site: cross-site").Want(t, 403, middleware.CodeCrossOrigin)
	})
}

func TestARouteSaysWhichCredentialsCount(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:\n", "routes:\n  - {match: /page, delegation: any, credentials: [session]}\n  - {match: /api, delegation: any, credentials: token}\n")
	session, token := r.session(upvstest.Self()), r.token(upvstest.Self())
	const theirs = "Authorization: Bearer the-service's-own"
	r.inEveryMode(func(t *testing.T, send sender) {
		send("GET /other", session, theirs).Want(t, 401, middleware.CodeInvalidToken)
		if got := send("GET /page", session, theirs); got.Want(t, 200, "").Status != 200 || got.passed.Get("Upvs-Source") != "saml" {
			t.Errorf("the service gets %v", got.passed)
		}
		send("GET /PAGE", session, theirs).Want(t, 200, "")
		send("GET /page", token).Want(t, 401, middleware.CodeUnauthenticated)
		send("GET /api", token).Want(t, 200, "")
		send("GET /api", session).Want(t, 401, middleware.CodeUnauthenticated)
		send("GET /api", session, token, "X-Original-URL: /page").Want(t, 403, middleware.CodeForbidden)
		testkit.WantText(t, r.log.Take(), "no credential counts")
	})
}
