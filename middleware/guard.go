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
// A refusal's code selects its status and the page's button: [CodeUnauthenticated] offers a login,
// and [CodeSubjectMismatch] offers a switch to another subject. Keep personal data out of the
// error, since it is logged.
func Require(rule func(*http.Request, claims.Principal) error) func(http.Handler) http.Handler {
	if rule == nil {
		panic("middleware: Require needs a rule")
	}
	return guard("Require", glue.Need{}, rule)
}

// guard builds the middleware for one rule. need is the level and the age that a login must have to
// pass the rule.
func guard(name string, need glue.Need, rule func(*http.Request, claims.Principal) error) func(http.Handler) http.Handler {
	return check{name: name, rule: rule}.guard(need)
}

// guard returns middleware that runs c. If the next handler is itself guarded, the two are merged
// into one guarded handler.
func (c check) guard(need glue.Need) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		mustHaveHandler(next)
		g := &guarded{checks: []check{c}, need: need, next: next}
		if inner, ok := next.(*guarded); ok {
			g.checks = append(g.checks, inner.checks...)
			g.need = need.And(inner.need)
			g.next = inner.next
		}
		return g
	}
}

// check is one guard's rule, with the name under which its decisions are reported.
type check struct {
	name         string
	rule         func(*http.Request, claims.Principal) error
	alternatives []*guarded // set only by RequireAny
}

// guarded is a handler behind guards that are nested directly in each other. The guards are merged
// so that one login can ask for everything that they need.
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

// unpack returns the checks of a guard without serving a request. It returns nil for middleware
// that puts anything but this package's guards in front of its handler.
func unpack(guard func(http.Handler) http.Handler) *guarded {
	if guard == nil {
		return nil
	}
	if g, ok := guard(placeholderHandler{}).(*guarded); ok && g.next == (placeholderHandler{}) {
		return g
	}
	return nil
}

// placeholderHandler is the handler that unpack gives a guard to wrap. It is never served.
type placeholderHandler struct{}

func (placeholderHandler) ServeHTTP(http.ResponseWriter, *http.Request) {}

func (g *guarded) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	entry := chainEntryOf(r)
	if entry.auth.cors.AnswerPreflight(w, r) {
		return
	}
	p, ok := authctx.From(r.Context())
	for _, c := range g.checks {
		start := entry.auth.startTime()
		var err error
		switch {
		case ok:
			err = c.rule(r, p)
		case entry == standalone:
			err = &Refusal{Code: CodeUnauthenticated, Cause: errors.New("the guard runs outside auth.Required and auth.Optional")}
		default:
			err = unauthenticated()
		}
		if err != nil {
			entry.refuse(w, r, glue.Result{Check: c.name, Start: start, Principal: p, Err: err}, g.need)
			return
		}
		entry.auth.notifyAllowed(r, c.name, start, &p)
	}
	g.next.ServeHTTP(w, r)
}
