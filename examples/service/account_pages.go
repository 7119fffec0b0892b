package main

import (
	"net/http"

	"github.com/go-chi/chi/v5"
	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/middleware"
)

func (s *service) listAccounts(w http.ResponseWriter, r *http.Request) {
	v := s.newView(r)
	v.Accounts = s.accounts.all()
	render(w, http.StatusOK, "accounts", v)
}

// showAccount serves the applicant and the clerk, each under a route with its own guards.
func (s *service) showAccount(w http.ResponseWriter, r *http.Request) {
	if found, ok := s.accountInPath(w, r); ok {
		v := s.newView(r)
		v.Account = found
		render(w, http.StatusOK, "account", v)
	}
}

// endSessions is for a person who calls the town after leaving a browser logged in somewhere.
func (s *service) endSessions(w http.ResponseWriter, r *http.Request) {
	found, ok := s.accountInPath(w, r)
	if !ok {
		return
	}
	if err := s.sso.EndSessions(r.Context(), found.Subject); err != nil {
		middleware.Refuse(w, r, &middleware.Refusal{Code: middleware.CodeUnavailable, Cause: err})
		return
	}
	s.accounts.recordLogout(found.Subject, s.now())
	seeOther(w, r, "/clerk/accounts/"+found.Subject.String())
}

// accountInPath answers the request itself if there is no such account.
func (s *service) accountInPath(w http.ResponseWriter, r *http.Request) (found account, ok bool) {
	if subject, err := uuid.Parse(chi.URLParam(r, "subject")); err == nil {
		found, ok = s.accounts.find(subject)
	}
	if !ok {
		s.notFound(w, r)
	}
	return found, ok
}
