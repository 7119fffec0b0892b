package middleware

import (
	"errors"
	"net/http"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/login"
)

// Require admits a principal for which rule returns nil. An error gives 403
// forbidden, or a *[Refusal]'s own code. It goes to the log, never to the client.
func Require(rule func(*http.Request, claims.Principal) error) func(http.Handler) http.Handler {
	if rule == nil {
		panic("middleware: Require needs a rule")
	}
	return guard("Require", login.Need{}, rule)
}

// guard is the frame of every guard. A request without a principal is asked to
// log in so as to meet need.
func guard(name string, need login.Need, rule func(*http.Request, claims.Principal) error) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		mustHaveHandler(next)
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			o := originOf(r)
			start := o.auth.stopwatch()
			p, ok := authctx.From(r.Context())
			var err error
			switch {
			case ok:
				err = rule(r, p)
			case o == standalone:
				err = &Refusal{Code: CodeUnauthenticated, Cause: errors.New("the guard runs outside auth.Required and auth.Optional")}
			default:
				err = unauthenticated(need)
			}
			if err != nil {
				o.refuse(w, r, login.Result{Check: name, Start: start, Principal: p, Err: err})
				return
			}
			o.auth.admit(r, name, start, &p)
			next.ServeHTTP(w, r)
		})
	}
}
