package main

import (
	"net/http"
	"time"

	"github.com/upvsauth/upvsauth/middleware"
)

// guardFiling guards the POST of a form that is sent on to ÚPVS. The route must have the parameter {subject}.
func (s *service) guardFiling(post http.Handler) http.Handler {
	mayAct := middleware.AllowDelegation(0)
	sameSubject := middleware.RequireSubject("subject")
	recentLogin := middleware.RequireRecentLogin(15 * time.Minute)
	guarded := mayAct(sameSubject(recentLogin(post))) // without upvsauth's session, these ask for a login

	// If upvsauth has lost its session, it would not call OnLogout when someone else logs in.
	// So in that case, endPrevious ends our own session before the new login.
	return http.MaxBytesHandler(s.auth.Optional(s.endPrevious(guarded)), 1<<20)
}
