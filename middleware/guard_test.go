package middleware_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

const delegation = "slovensko.sk:delegation/delegation_type"

func TestGuards(t *testing.T) {
	t.Parallel()
	type edits = testkit.JSON
	who := upvstest.Delegated()
	self := edits{"act": testkit.Quote(who.Subject.ID.String())}
	ago := func(d time.Duration) edits { return edits{"auth_time": testkit.Unix(testkit.Epoch.Add(-d))} }
	ownRule := middleware.Require(func(_ *http.Request, p claims.Principal) error {
		if p.Claim("ok") == nil {
			return errors.New("my own reason")
		}
		return nil
	})
	const (
		stepUp = `Bearer error="insufficient_user_authentication", `
		level3 = stepUp + `acr_values="3 http://eidas.europa.eu/LoA/substantial urn:upvs:qaalevel:3 4 http://eidas.europa.eu/LoA/high urn:upvs:qaalevel:4"`
		weak   = middleware.CodeInsufficientAuthentication
		barred = middleware.CodeDelegationNotAllowed
	)
	cases := []struct {
		guard            guard
		passes, fails    edits
		status           int
		code             middleware.Code
		cause, challenge string
	}{
		{middleware.RequireMinACR(claims.Level3), nil, edits{"acr": `"2"`}, 401, weak, "level 2 does not satisfy", level3},
		{middleware.RequireMinACR(claims.Level3), edits{"acr": `"4"`}, edits{"acr": `"5"`}, 401, weak, "level unknown", level3},
		{middleware.RequireRecentLogin(time.Minute), ago(time.Minute), ago(61 * time.Second), 401, weak, "older than 1m0s", stepUp + `max_age="60"`},
		{middleware.RequireRecentLogin(time.Minute), ago(0), nil, 401, weak, "is unknown", stepUp + `max_age="60"`},
		{middleware.RequireRecentLogin(time.Minute), ago(0), edits{"auth_time": "null"}, 401, weak, "is unknown", stepUp + `max_age="60"`},
		{middleware.RequireRecentLogin(time.Minute), ago(-time.Second), ago(-time.Hour), 401, weak, "in the future", stepUp + `max_age="60"`},
		{middleware.ForbidDelegation(), self, nil, 403, barred, "delegated(1) is not", ""},
		{middleware.ForbidDelegation(), self, edits{delegation: "0"}, 403, barred, "statutory is not", ""},
		{middleware.AllowDelegation(0), edits{delegation: "0"}, edits{delegation: ""}, 403, barred, "unspecified is not", ""},
		{middleware.AllowDelegation(0), self, nil, 403, barred, "delegated(1) is not", ""},
		{middleware.AllowDelegation(1, 2), nil, edits{delegation: "0"}, 403, barred, "statutory is not", ""},
		{middleware.AllowDelegation(), self, nil, 403, barred, "delegated(1) is not", ""},
		{middleware.RequireSubject("id"), nil, edits{"act": self["act"], "sub": testkit.Quote(who.Actor.ID.String())}, 403, middleware.CodeSubjectMismatch, "is not the subject's UUID", ""},
		{middleware.RequireScope("read", "write"), nil, edits{"scope": `"read writer"`}, 403, middleware.CodeInsufficientScope, "lacks write", `Bearer error="insufficient_scope", scope="read write"`},
		{middleware.RequireRole("A", "B"), edits{"roles": `["B","A"]`}, edits{"roles": `["A","b"]`}, 403, middleware.CodeMissingRole, "lacks B", ""},
		{ownRule, edits{"ok": "1"}, nil, 403, middleware.CodeForbidden, "my own reason", ""},
	}
	a := newAPI(t)
	for name, router := range routers {
		for _, c := range cases {
			t.Run(name+"/"+c.cause, func(t *testing.T) {
				url := a.serve(router(a.auth.Optional, c.guard)) + "/subjects/" + strings.ToUpper(who.Subject.ID.String())
				a.call(url, a.bearer(c.passes)).Want(t, 200, "")
				a.call(url, "").Want(t, 401, middleware.CodeUnauthenticated)
				a.Log.Take()
				page := a.call(url, a.bearer(c.fails)).Want(t, c.status, c.code)
				if got := page.Header.Get("WWW-Authenticate"); got != c.challenge || page.Problem().LoginURL != "" {
					t.Errorf("the challenge is %s, and the login URL %q", got, page.Problem().LoginURL)
				}
				testkit.WantText(t, a.Log.Take(), c.cause)
				testkit.WantNoText(t, page.Body, c.cause)

				// A session cannot help a token, so a browser gets no redirect.
				page = testkit.NewBrowser(t).Get(url, "Authorization", a.bearer(c.fails)).Want(t, c.status, c.code)
				testkit.WantText(t, page.Header.Get("Content-Type"), "text/html")
			})
		}
	}
}

func status(handler http.Handler, r *http.Request) int {
	w := httptest.NewRecorder()
	handler.ServeHTTP(w, r)
	return w.Code
}

func TestRequireSubjectFailsClosed(t *testing.T) {
	who := upvstest.Statutory()
	id, guard := who.Subject.ID.String(), middleware.RequireSubject("id")
	request := func(path string) *http.Request {
		return upvstest.As(httptest.NewRequestWithContext(t.Context(), http.MethodGet, path, nil), who)
	}
	var log testkit.Log
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(log.Logger())
	expect := func(handler http.Handler, r *http.Request, want int, cause string) {
		t.Helper()
		if got := status(handler, r); got != want {
			t.Errorf("%s gives %d", r.URL, got)
		}
		testkit.WantText(t, log.Take(), cause)
	}

	mux := routers["ServeMux"](guard)
	expect(mux, request("/subjects/"+id), 200, "")
	for _, value := range []string{strings.ReplaceAll(id, "-", ""), "urn:uuid:" + id, id + "%20"} {
		expect(mux, request("/subjects/"+value), 403, "is not the subject's UUID")
	}
	expect(guard(routers["chi"]()), request("/subjects/"+id), 403, "the guard runs before routing")
	expect(routers["chi"](middleware.RequireSubject("other")), request("/subjects/"+id), 403, "other is not in the route")

	nested := func(byChi string) *http.Request {
		route := chi.NewRouteContext()
		route.URLParams.Add("id", byChi)
		r := request("/subjects/" + id)
		return r.WithContext(context.WithValue(r.Context(), chi.RouteCtxKey, route))
	}
	expect(mux, nested(id), 200, "")
	expect(mux, nested(who.Actor.ID.String()), 403, "has two values")

	// The zero principal must not match the nil UUID.
	r := request("/subjects/" + uuid.Nil.String())
	expect(mux, r.WithContext(authctx.With(r.Context(), claims.Principal{})), 403, "is not the subject's UUID")
}

func TestUnspecifiedIsNeverCode0(t *testing.T) {
	t.Parallel()
	for kind, want := range map[claims.DelegationKind]int{claims.Statutory: 200, claims.Unspecified: 403} {
		ctx := authctx.With(t.Context(), claims.Principal{Delegation: claims.Delegation{Kind: kind, Code: 0}})
		if got := status(middleware.AllowDelegation(0)(show), httptest.NewRequestWithContext(ctx, http.MethodGet, "/", nil)); got != want {
			t.Errorf("%v gives %d", kind, got)
		}
	}
}

func TestBadGuardsPanicWhenBuilt(t *testing.T) {
	t.Parallel()
	for want, build := range map[string]func(){
		"RequireMinACR needs Level1 to Level4, not 0": func() { middleware.RequireMinACR(claims.LevelUnknown) },
		"RequireMinACR needs Level1 to Level4, not 5": func() { middleware.RequireMinACR(5) },
		"RequireRecentLogin needs a second":           func() { middleware.RequireRecentLogin(300) },
		"AllowDelegation needs codes from 0":          func() { middleware.AllowDelegation(1, -1) },
		`bare name, not "{id}"`:                       func() { middleware.RequireSubject("{id}") },
		`one to an argument, not ["a b"]`:             func() { middleware.RequireScope("a b") },
		"one to an argument, not []":                  func() { middleware.RequireScope() },
		"RequireRole needs roles":                     func() { middleware.RequireRole() },
		"RequireAttribute needs a name":               func() { middleware.RequireAttribute("", "x") },
		`not "a" and []`:                              func() { middleware.RequireAttribute("a") },
		`not "a" and [""]`:                            func() { middleware.RequireAttribute("a", "") },
		"RequireAny needs a guard":                    func() { middleware.RequireAny() },
		"Require needs a rule":                        func() { middleware.Require(nil) },
		"the handler to wrap is nil":                  func() { middleware.ForbidDelegation()(nil) },
	} {
		func() {
			defer func() { testkit.WantText(t, fmt.Sprint(recover()), want) }()
			build()
		}()
	}
}

func TestOneIdentityGivesOnePrincipalInBothProtocols(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(2, 2026)) //nolint:gosec // seeded on purpose
	pick := func(values ...string) string { return values[random.IntN(len(values))] }
	ids := []string{"11111111-aaaa-4aaa-8aaa-111111111111", "22222222-bbbb-4bbb-8bbb-222222222222", "abcdefab-cdef-4abc-8def-abcdefabcdef"}
	spell := func(id string) string { return pick(id, strings.ToUpper(id)) }
	pad := func(value string) []string { return []string{pick("", " ", "\n\t") + value + pick("", " ")} }

	guards := map[string]guard{
		"level 1": middleware.RequireMinACR(1), "level 2": middleware.RequireMinACR(2), "level 3": middleware.RequireMinACR(3),
		"level 4": middleware.RequireMinACR(4), "forbid": middleware.ForbidDelegation(), "allow 0": middleware.AllowDelegation(0),
		"allow 1 2": middleware.AllowDelegation(1, 2), "subject": middleware.RequireSubject("id"), "role": middleware.RequireRole("A"),
		"recent": middleware.RequireRecentLogin(time.Hour), "scope": middleware.RequireScope("read"),
		"own": middleware.Require(func(_ *http.Request, p claims.Principal) error {
			if p.Actor.ID.String() == ids[0] {
				return errors.New("barred")
			}
			return nil
		}),
	}
	verdicts := map[string]map[int]bool{}
	for range 400 {
		actor, subject, code, level, role := pick(ids...), pick(ids...), strconv.Itoa(random.IntN(4)), strconv.Itoa(random.IntN(6)), pick("A", "B")
		login := time.Now().Add(-time.Duration(random.IntN(2)) * 2 * time.Hour).Truncate(time.Second).UTC()
		fromSAML := testkit.Must(claims.FromSAML(map[string][]string{
			"Actor.UPVSIdentityID": pad(spell(actor)), "ActorID": pad("tech://" + actor), "ActorIDSector": pad("SECTOR_UPVS"),
			"Subject.UPVSIdentityID": pad(spell(subject)), "SubjectID": pad("tech://" + subject), "SubjectIDSector": pad("SECTOR_UPVS"),
			"DelegationType": pad(code), "QAALevel": pad(level), "Roles": pad(role),
		}, nil))
		fromSAML.AuthTime = login
		payload := testkit.JSON{
			"act": testkit.Quote(spell(actor)), "sub": testkit.Quote(spell(subject)), "acr": testkit.Quote(pick("", "urn:upvs:qaalevel:") + level),
			"roles": `["` + role + `"]`, "auth_time": testkit.Unix(login),
		}
		if value := pick(code, testkit.Quote(code)); random.IntN(2) == 0 {
			payload[delegation] = value
		} else {
			payload["slovensko.sk:delegation"] = `{"delegation_type":` + value + `}`
		}
		fromJWT := testkit.Must(claims.FromJWT(payload.Bytes(), nil))
		if fmt.Sprint(fromSAML) != fmt.Sprint(fromJWT) || fromSAML.Delegation != fromJWT.Delegation || !slices.Equal(fromSAML.Roles(), fromJWT.Roles()) {
			t.Fatalf("SAML gives %v\nJWT gives %v", fromSAML, fromJWT)
		}

		path := "/subjects/" + spell(pick(ids...))
		for name, guard := range guards {
			verdict := func(p claims.Principal) int {
				return status(routers["ServeMux"](guard), httptest.NewRequestWithContext(authctx.With(t.Context(), p), http.MethodGet, path, nil))
			}
			if verdict(fromSAML) != verdict(fromJWT) {
				t.Fatalf("%s differs on %v", name, fromSAML)
			}
			if verdicts[name] == nil {
				verdicts[name] = map[int]bool{}
			}
			verdicts[name][verdict(fromSAML)] = true
		}
	}
	for name, seen := range verdicts {
		if len(seen) != 2 && name != "scope" { // SAML has no scopes
			t.Errorf("%s gave only %v", name, seen)
		}
	}
}
