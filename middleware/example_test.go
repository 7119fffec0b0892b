package middleware_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

func ExampleAllowDelegation() {
	sign := middleware.AllowDelegation(0)(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))

	for _, persona := range []upvstest.Persona{upvstest.Self(), upvstest.Statutory(), upvstest.Delegated()} {
		w := httptest.NewRecorder()
		sign.ServeHTTP(w, upvstest.As(httptest.NewRequestWithContext(context.Background(), http.MethodPost, "/sign", nil), persona))
		fmt.Println(persona.Name, w.Code)
	}
	// Output:
	// self 200
	// statutory 200
	// delegated 403
}

func ExampleRequireAny() {
	personOrClerk := middleware.RequireAny(middleware.ForbidDelegation(), middleware.RequireRole("R_CLERK"))
	file := personOrClerk(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))

	clerk := upvstest.Delegated()
	clerk.Name, clerk.Roles = "clerk", []string{"R_CLERK"}
	for _, persona := range []upvstest.Persona{upvstest.Self(), clerk, upvstest.Delegated()} {
		w := httptest.NewRecorder()
		file.ServeHTTP(w, upvstest.As(httptest.NewRequestWithContext(context.Background(), http.MethodPost, "/file", nil), persona))
		fmt.Println(persona.Name, w.Code)
	}
	// Output:
	// self 200
	// clerk 200
	// delegated 403
}

func ExampleAllows() {
	r := upvstest.As(httptest.NewRequestWithContext(context.Background(), http.MethodGet, "/", nil), upvstest.Statutory())

	fmt.Println("may sign:", middleware.Allows(r, middleware.AllowDelegation(0)))
	fmt.Println("may vote:", middleware.Allows(r, middleware.ForbidDelegation()))
	// Output:
	// may sign: true
	// may vote: false
}

func ExampleStepUp() {
	pay := func(w http.ResponseWriter, r *http.Request, euros int) {
		if p, _ := authctx.From(r.Context()); euros > 1000 && !p.Level.Satisfies(claims.Level4) {
			middleware.Refuse(w, r, middleware.StepUp(claims.Level4, 0))
			return
		}
		w.WriteHeader(http.StatusCreated)
	}

	person := upvstest.Self()
	person.Level = claims.Level3
	for _, euros := range []int{20, 5000} {
		w := httptest.NewRecorder()
		pay(w, upvstest.As(httptest.NewRequestWithContext(context.Background(), http.MethodPost, "/pay", nil), person), euros)
		fmt.Println(euros, w.Code)
	}
	// Output:
	// 20 201
	// 5000 401
}

func ExampleAuth_Observe() {
	auth, err := middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{upvstest.Authenticator{}}})
	if err != nil {
		panic(err)
	}
	routes := auth.Required(http.NotFoundHandler())
	logged := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r, principal := auth.Observe(r)
		routes.ServeHTTP(w, r)
		if p, ok := principal(); ok {
			fmt.Println(r.Method, p.Delegation)
		}
	})

	logged.ServeHTTP(httptest.NewRecorder(), upvstest.As(httptest.NewRequestWithContext(context.Background(), http.MethodGet, "/", nil), upvstest.Statutory()))
	// Output: GET statutory
}

func ExampleRequire() {
	onlyResidents := middleware.Require(func(r *http.Request, p claims.Principal) error {
		switch {
		case p.HasRole("RESIDENT"):
			return nil
		case middleware.Language(r) == "sk":
			return &middleware.Refusal{Title: "Len pre obyvateľov obce", Text: "Najprv sa prihláste na pobyt."}
		}
		return &middleware.Refusal{Title: "For residents only", Text: "Register your residence first."}
	})

	resident := upvstest.Self()
	resident.Roles = []string{"RESIDENT"}
	for _, persona := range []upvstest.Persona{resident, upvstest.Self()} {
		r := upvstest.As(httptest.NewRequestWithContext(context.Background(), http.MethodGet, "/", nil), persona)
		fmt.Println(middleware.Allows(r, onlyResidents))
	}
	// Output:
	// true
	// false
}

// A service with an audit trail, and with pages of its own for refusals.
func ExampleConfig() {
	auth, err := middleware.New(middleware.Config{
		Authenticators: []middleware.Authenticator{upvstest.Authenticator{}},
		OnDecision: func(_ *http.Request, d middleware.Decision) {
			fmt.Println("audit:", d.Check, d.Outcome, d.Delegation)
		},
		WriteRefusal: func(w http.ResponseWriter, r *http.Request, refusal middleware.Refusal) {
			if !middleware.WantsPage(r) || r.Method == http.MethodPost {
				middleware.WriteRefusal(w, r, refusal) // JSON, or the page that can send a form again
				return
			}
			w.WriteHeader(refusal.Status)
			_, _ = fmt.Fprint(w, "our own page for ", refusal.Code)
		},
	})
	if err != nil {
		panic(err)
	}

	w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(context.Background(), http.MethodGet, "/", nil)
	r.Header.Set("Accept", "text/html")
	auth.Required(middleware.ForbidDelegation()(http.NotFoundHandler())).ServeHTTP(w, upvstest.As(r, upvstest.Statutory()))
	fmt.Println(w.Code, w.Body)
	// Output:
	// audit: authenticate allowed statutory
	// audit: ForbidDelegation refused statutory
	// 403 our own page for delegation_not_allowed
}
