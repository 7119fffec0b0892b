package middleware

import (
	"errors"
	"net/http"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// Require admits a principal for which rule returns nil. An error gives 403
// forbidden, and goes to the log, never to the client. To choose the code, or the
// page's title and text, return a *[Refusal]. To ask for a better login, return [StepUp].
//
// A refusal's code chooses its status and its button: [CodeUnauthenticated] gets a login, and
// [CodeSubjectMismatch] a switch. Keep personal data out of the error, since it is logged.
func Require(rule func(*http.Request, claims.Principal) error) func(http.Handler) http.Handler {
	if rule == nil {
		panic("middleware: Require needs a rule")
	}
	return guard("Require", glue.Need{}, rule)
}

// guard is the frame of every guard. need is what a login must bring to pass it.
func guard(name string, need glue.Need, rule func(*http.Request, claims.Principal) error) func(http.Handler) http.Handler {
	return check{name: name, rule: rule}.guard(need)
}

func (c check) guard(need glue.Need) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		mustHaveHandler(next)
		g := &guarded{checks: []check{c}, need: need, next: next}
		if inner, ok := next.(*guarded); ok {
			g.checks, g.need, g.next = append(g.checks, inner.checks...), need.And(inner.need), inner.next
		}
		return g
	}
}

type check struct {
	name string
	rule func(*http.Request, claims.Principal) error
	ways []*guarded // the alternatives of RequireAny
}

// guarded is a handler behind guards that follow each other directly. They are
// kept together so that one login can ask for all that they need.
type guarded struct {
	checks []check
	need   glue.Need
	next   http.Handler
}

func needOf(h http.Handler) glue.Need {
	if g, ok := h.(*guarded); ok {
		return g.need
	}
	return glue.Need{}
}

// unpack returns the checks of a guard, or nil for middleware that puts anything else
// in front of its handler.
func unpack(guard func(http.Handler) http.Handler) *guarded {
	if guard == nil {
		return nil
	}
	if g, ok := guard(nowhere{}).(*guarded); ok && g.next == (nowhere{}) {
		return g
	}
	return nil
}

// nowhere is the handler behind a guard that is only asked.
type nowhere struct{}

func (nowhere) ServeHTTP(http.ResponseWriter, *http.Request) {}

func (g *guarded) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	o := originOf(r)
	if o.auth.cors.AnswerPreflight(w, r) {
		return
	}
	p, ok := authctx.From(r.Context())
	for _, c := range g.checks {
		start := o.auth.stopwatch()
		var err error
		switch {
		case ok:
			err = c.rule(r, p)
		case o == standalone:
			err = &Refusal{Code: CodeUnauthenticated, Cause: errors.New("the guard runs outside auth.Required and auth.Optional")}
		default:
			err = unauthenticated()
		}
		if err != nil {
			o.refuse(w, r, glue.Result{Check: c.name, Start: start, Principal: p, Err: err}, g.need)
			return
		}
		o.auth.admit(r, c.name, start, &p)
	}
	g.next.ServeHTTP(w, r)
}
