package chitest_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"
	chimiddleware "github.com/go-chi/chi/v5/middleware"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
	"github.com/upvsauth/upvsauth/upvstest/chitest"
)

type guard = func(http.Handler) http.Handler

var (
	page  = http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})
	self  = middleware.ForbidDelegation()
	clerk = middleware.RequireRole("R_CLERK")
	high  = middleware.RequireMinACR(claims.Level4)
)

func newAuth() *middleware.Auth {
	auth, err := middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{upvstest.Authenticator{}}})
	if err != nil {
		panic(err)
	}
	return auth
}

func ExampleRoutes() {
	auth, r := newAuth(), chi.NewRouter()
	r.Get("/", page)
	r.Group(func(r chi.Router) {
		r.Use(auth.Required)
		r.With(middleware.RequireAny(middleware.ForbidDelegation(), middleware.RequireRole("R_CLERK"))).Get("/drafts", page)
		r.Post("/drafts", page)
	})

	for _, route := range chitest.Routes(r) {
		fmt.Println(route)
	}
	// Output:
	// GET /: no guard
	// GET /drafts: Required, RequireAny(ForbidDelegation, RequireRole)
	// POST /drafts: Required
}

func TestEveryWayToRouteIsListed(t *testing.T) {
	auth, r := newAuth(), chi.NewRouter()
	r.Use(chimiddleware.Recoverer)
	r.Mount("/saml", page)
	r.With(self).Handle("/any", page)
	r.Post("/any", page)
	r.With(auth.Passive).Method(http.MethodGet, "/count", high(self(page)))
	r.With(func(h http.Handler) http.Handler { return auth.Optional(clerk(h)) }).Get("/nested", page)
	r.With(auth.Required).Route("/subjects/{id}", func(r chi.Router) {
		r.Use(self)
		r.Get("/", page)
		r.Route("/files", func(r chi.Router) { r.With(high).Put("/{name}", page) })
	})
	r.Delete("/subjects/{id}", page)
	r.Patch("/subjects/{id}/*", page)

	var got strings.Builder
	for _, route := range chitest.Routes(r) {
		fmt.Fprintln(&got, route)
	}
	const want = `* /any: ForbidDelegation
POST /any: no guard
GET /count: Passive, RequireMinACR, ForbidDelegation
GET /nested: Optional, RequireRole
* /saml/*: no guard
DELETE /subjects/{id}: no guard
GET /subjects/{id}/: Required, ForbidDelegation
PATCH /subjects/{id}/*: no guard
PUT /subjects/{id}/files/{name}: Required, ForbidDelegation, RequireMinACR
`
	if got.String() != want {
		t.Errorf("got\n%s", &got)
	}
}

type recorder struct {
	testing.TB
	failures string
}

func (r *recorder) Error(args ...any)                 { r.failures += fmt.Sprintln(args...) }
func (r *recorder) Errorf(format string, args ...any) { r.Error(fmt.Sprintf(format, args...)) }

func TestCheck(t *testing.T) {
	const silent = "does not say whom it admits"
	auth := newAuth()
	onlyForPosts := func(g guard) guard {
		return func(next http.Handler) http.Handler {
			guarded := g(next)
			return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if r.Method == http.MethodPost {
					guarded.ServeHTTP(w, r)
				} else {
					next.ServeHTTP(w, r)
				}
			})
		}
	}
	requiredSelf := func(h http.Handler) http.Handler { return auth.Required(self(h)) }
	for name, c := range map[string]struct {
		guard   guard
		except  []string
		failure string
	}{
		"for oneself":          {self, nil, ""},
		"a delegation":         {middleware.AllowDelegation(0), nil, ""},
		"a role":               {clerk, nil, ""},
		"either":               {middleware.RequireAny(self, func(h http.Handler) http.Handler { return high(clerk(h)) }), nil, ""},
		"nested by hand":       {requiredSelf, nil, ""},
		"an exception":         {high, []string{"GET /x"}, ""},
		"a level":              {high, nil, silent},
		"a subject":            {middleware.RequireSubject("id"), nil, silent},
		"an open alternative":  {middleware.RequireAny(self, high), nil, silent},
		"a guard at times":     {onlyForPosts(self), nil, silent},
		"both at times":        {onlyForPosts(requiredSelf), nil, silent},
		"another's exception":  {high, []string{"POST /x"}, silent},
		"a needless exception": {self, []string{"GET /x"}, "no route needs"},
	} {
		router, result := chi.NewRouter(), &recorder{TB: t}
		router.With(auth.Required, c.guard).Get("/x", page)
		chitest.Check(result, router, c.except...)
		if !strings.Contains(result.failures, c.failure) || c.failure == "" && result.failures != "" {
			t.Errorf("%s gives %q", name, result.failures)
		}
	}
	result := &recorder{TB: t}
	if chitest.Check(result, chi.NewRouter()); !strings.Contains(result.failures, "no routes") {
		t.Errorf("an empty router gives %q", result.failures)
	}
}
