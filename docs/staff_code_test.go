package docs

import (
	"context"
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/middleware"
)

// This is the recipe in recipes.md for staff who log in by password. staff_test.go runs it.

type staffSession struct {
	ID         string // not the cookie's value
	Clerk      uuid.UUID
	Roles      []string
	Start, End time.Time
}

// staffLogin checks the origin too, because a browser also sends the cookie with other sites' forms.
type staffLogin struct {
	origins http.CrossOriginProtection
	find    func(ctx context.Context, cookie string) (*staffSession, error) // yours; nil if there is none
}

func (s *staffLogin) Authenticate(r *http.Request) (claims.Principal, error) {
	cookie, err := r.Cookie("__Host-staff")
	if err != nil {
		return claims.Principal{}, middleware.ErrNoCredential
	}
	session, err := s.find(r.Context(), cookie.Value)
	if err != nil {
		return claims.Principal{}, &middleware.Refusal{Code: middleware.CodeUnavailable, Cause: err}
	}
	if session == nil || !time.Now().Before(session.End) {
		return claims.Principal{}, middleware.ErrNoCredential
	}
	if err := s.origins.Check(r); err != nil {
		return claims.Principal{}, &middleware.Refusal{Code: middleware.CodeCrossOrigin, Cause: err}
	}
	clerk := claims.Identity{ID: session.Clerk}
	p := claims.Principal{
		Actor: clerk, Subject: clerk, // leave Delegation unset, so that staff cannot pass a guard for citizens
		Source: "password", AuthTime: session.Start, ExpiresAt: session.End,
	}
	return p.WithRoles(session.Roles...).WithSessionID(session.ID), nil
}

func staffRoutes(mux *http.ServeMux, findSession func(context.Context, string) (*staffSession, error), passwordForm, cases http.HandlerFunc) error {
	staff := &staffLogin{find: findSession}
	staffAuth, err := middleware.New(middleware.Config{
		Authenticators: []middleware.Authenticator{staff},
		WriteRefusal: func(w http.ResponseWriter, r *http.Request, refusal middleware.Refusal) {
			refusal.BackURL = "/"
			if refusal.Code == middleware.CodeUnauthenticated {
				refusal.LoginURL = "/staff/login"
			}
			middleware.WriteRefusal(w, r, refusal)
		},
	})
	if err != nil {
		return err
	}
	mux.Handle("/staff/login", staff.origins.Handler(passwordForm)) // yours; it checks the password and sets the cookie
	mux.Handle("/staff/cases", staffAuth.Required(middleware.RequireRole("R_CLERK")(cases)))
	return nil
}
