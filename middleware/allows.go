package middleware

import (
	"net/http"

	authctx "github.com/upvsauth/upvsauth/context"
)

// Allows reports whether guard would admit r as it is, so that a page can leave out a button
// that would not work. It writes no answer, logs nothing, and records no [Decision].
//
// It is false without a principal, where a step-up is needed, and for middleware that
// [RequireAny] would not take. A guard that reads a path parameter or a form reads those of r.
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
