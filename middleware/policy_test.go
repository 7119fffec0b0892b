package middleware_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

func returning(err error) guard {
	return middleware.Require(func(*http.Request, claims.Principal) error { return err })
}

func both(a, b guard) guard { return func(h http.Handler) http.Handler { return a(b(h)) } }

func atLevel(level claims.Level) upvstest.Persona {
	who := upvstest.Self()
	who.Level = level
	return who
}

// hearing returns an api, and a function that gives its guards' decisions since the last call.
func hearing(t *testing.T, edits ...func(*middleware.Config)) (*api, func() string) {
	var heard testkit.Log
	return newAPI(t, append(edits, func(c *middleware.Config) {
		c.OnDecision = func(_ *http.Request, d middleware.Decision) {
			if d.Check[0] <= 'Z' {
				_, _ = fmt.Fprintf(&heard, "%s %s;", d.Check, d.Code)
			}
		}
	})...), heard.Take
}

// asked returns what a login URL asks of the login.
func asked(link string) string {
	query := testkit.Must(url.Parse(link)).Query()
	query.Del("return")
	return query.Encode()
}

func TestRequireAny(t *testing.T) {
	t.Parallel()
	const weak = middleware.CodeInsufficientAuthentication
	anyOf, self, clerk := middleware.RequireAny, middleware.ForbidDelegation(), middleware.RequireRole("R_CLERK")
	level3, level4, recent := middleware.RequireMinACR(3), middleware.RequireMinACR(4), middleware.RequireRecentLogin(time.Minute)
	down := returning(&middleware.Refusal{Code: middleware.CodeUnavailable})
	a, heard := hearing(t)
	b, _ := a.LogIn(atLevel(2))
	a.Clock.Advance(2 * time.Minute)
	for name, c := range map[string]struct {
		guard       guard
		status      int
		code        middleware.Code
		asks, cause string
	}{
		"the first":                 {anyOf(self, clerk), 200, "", "", ""},
		"the last":                  {anyOf(level4, down, clerk, self), 200, "", "", ""},
		"none":                      {anyOf(clerk, returning(errors.New("mine"))), 403, middleware.CodeMissingRole, "", "lacks R_CLERK; forbidden: mine"},
		"half of a pair":            {anyOf(both(self, clerk)), 403, middleware.CodeMissingRole, "", "lacks R_CLERK"},
		"an outage":                 {anyOf(clerk, down), 503, middleware.CodeUnavailable, "", "unavailable"},
		"a step-up":                 {anyOf(clerk, both(level4, self)), 401, weak, "level=4", "minimum of 4"},
		"a step-up is not enough":   {anyOf(both(level4, clerk)), 403, middleware.CodeMissingRole, "", "lacks R_CLERK"},
		"the lowest step-up":        {anyOf(level4, level3, level4), 401, weak, "level=3", "minimum of 3"},
		"the lowest that is enough": {anyOf(both(level3, clerk), level4), 401, weak, "level=4", "minimum of 4"},
		"all that one way needs":    {anyOf(clerk, both(level3, recent)), 401, weak, "level=3&max_age=60", "minimum of 3"},
		"nested":                    {anyOf(clerk, anyOf(down, level3)), 401, weak, "level=3", "minimum of 3"},
		"a rule's step-up":          {anyOf(clerk, returning(middleware.StepUp(4, 0))), 401, weak, "level=4", "a rule asks"},
		"a rule's step-up in vain":  {anyOf(returning(middleware.StepUp(2, 0)), level4), 401, weak, "level=4", "has already"},
	} {
		t.Run(name, func(t *testing.T) {
			a.Log.Take()
			page := b.Get(a.serve(a.auth.Required(c.guard(show))), "Accept", "application/json")
			if got := asked(page.Want(t, c.status, c.code).Problem().LoginURL); got != c.asks {
				t.Errorf("the login asks for %q", got)
			}
			if got := heard(); got != "RequireAny "+string(c.code)+";" {
				t.Errorf("the hook heard %q", got)
			}
			testkit.WantText(t, a.Log.Take(), c.cause)
		})
	}
	for want, g := range map[string]guard{"": anyOf(level4, self), "level=3": anyOf(both(level4, recent), level3), "max_age=60": anyOf(recent, both(level4, recent))} {
		page := a.call(a.serve(a.auth.Required(g(show))), "").Want(t, 401, middleware.CodeUnauthenticated)
		if got := asked(page.Problem().LoginURL); got != want {
			t.Errorf("the first login asks for %q, not %q", got, want)
		}
	}
}

func TestOtherMiddlewareIsNoGuard(t *testing.T) {
	t.Parallel()
	self := middleware.ForbidDelegation()
	r := upvstest.As(httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil), upvstest.Self())
	if !middleware.Allows(r, both(self, self)) {
		t.Error("two guards are no guard")
	}
	for i, other := range []guard{
		nil, func(h http.Handler) http.Handler { return h }, newAPI(t).auth.Optional, middleware.CancelAtEnd,
		both(self, middleware.CancelAtEnd), both(middleware.CancelAtEnd, self),
	} {
		if middleware.Allows(r, other) {
			t.Errorf("%d allows", i)
		}
		func() {
			defer func() { testkit.WantText(t, fmt.Sprint(recover()), "argument 2 is not one") }()
			middleware.RequireAny(self, other)
		}()
	}
}

func TestAllowsLeavesNoTrace(t *testing.T) {
	t.Parallel()
	a, heard := hearing(t)
	address := a.serve(a.auth.Optional(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for _, g := range []guard{returning(nil), middleware.RequireMinACR(4), both(returning(nil), middleware.RequireRole("X")), middleware.RequireRecentLogin(time.Minute)} {
			_, _ = fmt.Fprint(w, middleware.Allows(r, g), " ")
		}
	})))
	b, _ := a.LogIn(atLevel(2))
	a.Log.Take()
	got := b.Get(address).Want(t, 200, "").Body + a.call(address, "").Want(t, 200, "").Body + heard() + a.Log.Take()
	if got != "true false false true false false false false " {
		t.Errorf("got %q", got)
	}
}

func TestRequireAttribute(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	b, _ := a.LogIn(atLevel(2))
	guarded := func(name string, values ...string) string {
		return a.serve(a.auth.Required(middleware.RequireAttribute(name, values...)(show)))
	}
	b.Get(guarded("SubjectIDSector", "OTHER", "SECTOR_UPVS")).Want(t, 200, "")
	b.Get(guarded("SubjectIDSector", "sector_upvs")).Want(t, 403, middleware.CodeForbidden)
	b.Get(guarded("Absent", "SECTOR_UPVS")).Want(t, 403, middleware.CodeForbidden)
	a.call(guarded("SubjectIDSector", "SECTOR_UPVS"), a.bearer(nil)).Want(t, 403, middleware.CodeForbidden)
	log := a.Log.Take()
	testkit.WantText(t, log, "SubjectIDSector has none", "Absent has none")
	testkit.WantNoText(t, log, "SECTOR_UPVS")
}

func handlerRefusing(err error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { middleware.Refuse(w, r, err) })
}

func TestStepUpNeverLoops(t *testing.T) {
	t.Parallel()
	stepUp := fmt.Errorf("wrapped: %w", middleware.StepUp(claims.Level4, 5*time.Minute))
	for _, handler := range []http.Handler{returning(stepUp)(show), handlerRefusing(stepUp)} {
		a := newAPI(t)
		address := a.serve(a.auth.Required(handler))
		b, _ := a.LogIn(atLevel(2))
		link := b.Get(address).Want(t, 303, "").Header.Get("Location")
		if got := asked(link); got != "level=4&max_age=300" {
			t.Errorf("the login asks for %q", got)
		}
		x := a.Begin(b, link[len(a.URL):])
		x.Deliver(b, x.Success(atLevel(4))).Want(t, 303, "")
		b.Get(address).Want(t, 403, middleware.CodeForbidden)
		testkit.WantText(t, a.Log.Take(), "has already")

		page := a.call(address, a.bearer(nil)).Want(t, 401, middleware.CodeInsufficientAuthentication)
		testkit.WantText(t, page.Header.Get("WWW-Authenticate"), `acr_values="4 `, `max_age="300"`)
	}

	a := newAPI(t)
	b, _ := a.LogIn(atLevel(2))
	a.Clock.Advance(time.Minute)
	for _, err := range []error{middleware.StepUp(0, 0), middleware.StepUp(5, 0), middleware.StepUp(0, 300), middleware.StepUp(4, -time.Hour)} {
		b.Get(a.serve(a.auth.Required(returning(err)(show)))).Want(t, 403, middleware.CodeForbidden)
		testkit.WantText(t, a.Log.Take(), "StepUp needs")
	}
}

func TestRefuseGoesTheWayOfAGuard(t *testing.T) {
	t.Parallel()
	a, heard := hearing(t, func(c *middleware.Config) {
		c.WriteRefusal = func(w http.ResponseWriter, r *http.Request, refusal middleware.Refusal) {
			w.Header().Set("Own-Writer", "yes")
			middleware.WriteRefusal(w, r, refusal)
		}
	})
	b, _ := a.LogIn(upvstest.Self())
	for cause, c := range map[string]struct {
		err  error
		code middleware.Code
	}{
		"not her draft": {errors.New("not her draft"), middleware.CodeForbidden},
		"a nil error":   {nil, middleware.CodeForbidden},
		"another's":     {&middleware.Refusal{Code: middleware.CodeSubjectMismatch, Cause: errors.New("another's")}, middleware.CodeSubjectMismatch},
	} {
		page := b.Get(a.serve(a.auth.Required(handlerRefusing(c.err))), "Accept", "application/json").Want(t, 403, c.code)
		if got := heard(); got != "Refuse "+string(c.code)+";" || page.Header.Get("Own-Writer") == "" {
			t.Errorf("%s: the hook heard %q, and the headers are %v", cause, got, page.Header)
		}
		if c.code == middleware.CodeSubjectMismatch {
			testkit.WantText(t, page.Body, "switch_url")
		}
		testkit.WantText(t, a.Log.Take(), cause, "principal")
		testkit.WantNoText(t, page.Body, cause)
	}
	logIn := handlerRefusing(&middleware.Refusal{Code: middleware.CodeUnauthenticated})
	testkit.NewBrowser(t).Get(a.serve(a.auth.Optional(logIn))).Want(t, 303, "")
	a.call(a.serve(logIn), "").Want(t, 401, middleware.CodeUnauthenticated)
}

func TestANilRefusalIsARefusal(t *testing.T) {
	t.Parallel()
	a, _ := hearing(t)
	get := func(err error) testkit.Page {
		return a.call(a.serve(a.auth.Required(returning(err)(show))), a.bearer(nil))
	}
	get(nil).Want(t, 200, "")
	get((*middleware.Refusal)(nil)).Want(t, 403, middleware.CodeForbidden)
	if log := a.Log.Take(); !strings.Contains(log, "a nil *Refusal") {
		t.Errorf("the log does not name the cause: %s", log)
	}
}
