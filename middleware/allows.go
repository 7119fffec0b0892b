package middleware

import (
	"net/http"

	authctx "github.com/upvsauth/upvsauth/context"
)

// Allows reports whether guard would admit r as it is, so that a page can leave out a button
// that would not work. It writes no answer, logs nothing, and records no [Decision].
//
// Allows returns false if r has no principal, if a step-up is needed, or if guard is middleware
// that [RequireAny] would not accept. A guard that reads a path parameter or a form reads it from
// r.
func Allows(r *http.Request, guard func(http.Handler) http.Handler) bool {
	p, ok := authctx.From(r.Context())
	g := unpack(guard)
	if !ok || g == nil {
		return false
	}
	for _, c := range g.checks {
		if c.rule(r, p) != nil {
			return false
		}
	}
	return true
}
