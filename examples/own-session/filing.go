package main

import (
	"net/http"
	"time"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
)

// guardFiling guards the POST of a form that is sent on to ÚPVS. The route must have the parameter {subject}.
func (s *service) guardFiling(post http.Handler) http.Handler {
	inOwnSession := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		// A person who had to log in again comes back without visiting our /login route.
		// So we may have to start our own session here.
		if s.sessions.GetString(r.Context(), "login") == p.SessionID() || s.startSession(w, r) {
			post.ServeHTTP(w, r)
		}
	})
	mayAct := middleware.AllowDelegation(0)
	sameSubject := middleware.RequireSubject("subject")
	recentLogin := middleware.RequireRecentLogin(15 * time.Minute)
	guarded := mayAct(sameSubject(recentLogin(inOwnSession))) // without upvsauth's session, these ask for a login

	// If upvsauth's session is gone, endPrevious ends our session too.
	// This keeps the next person who logs in at this browser from inheriting our session.
	return http.MaxBytesHandler(s.auth.Optional(s.endPrevious(guarded)), 1<<20)
}
