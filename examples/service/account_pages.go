package main

import (
	"net/http"

	"github.com/go-chi/chi/v5"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
)

func (s *service) home(w http.ResponseWriter, r *http.Request) {
	v := view{IsClerk: middleware.Allows(r, clerk)}
	v.Principal, v.LoggedIn = authctx.From(r.Context())
	if v.IsClerk {
		v.Accounts = s.accounts.all()
	}
	render(w, http.StatusOK, "home", v)
}

func (s *service) showAccount(w http.ResponseWriter, r *http.Request) {
	found, ok := s.accounts.find(chi.URLParam(r, "subject"))
	if !ok {
		http.NotFound(w, r)
		return
	}
	render(w, http.StatusOK, "account", view{Account: found, CSRF: sessionOf(r).csrf(), IsClerk: middleware.Allows(r, clerk)})
}

// endSessions is for a person who calls the town after leaving a browser logged in somewhere.
func (s *service) endSessions(w http.ResponseWriter, r *http.Request) {
	found, ok := s.accounts.find(chi.URLParam(r, "subject"))
	if !ok {
		http.NotFound(w, r)
		return
	}
	if err := s.sso.EndSessions(r.Context(), found.Subject); err != nil {
		unavailable(w, r, err)
		return
	}
	render(w, http.StatusOK, "ended", view{Account: found})
}
