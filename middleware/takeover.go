package middleware

import (
	"cmp"
	"fmt"
	"log/slog"
	"net/http"
)

// takeOverEndpoints makes a the Auth that the login endpoints report to. It warns if that
// replaces other settings of the user's, because an audit trail would lose its logins.
func (a *Auth) takeOverEndpoints() {
	a.login.Language.Store(new(func(r *http.Request) string { return Language(a.anonymous.attach(r)) }))
	if a.login.Settle.Swap(new(a.settle)) == nil {
		return // this is the Auth that the SSO makes for itself
	}
	// A function is known by its code, so that a method value equals itself.
	c := a.config
	settings := fmt.Sprintf("%p %p %p %s", c.OnDecision, c.WriteRefusal, c.Language, c.DefaultLanguage)
	if earlier := a.login.Settings.Swap(&settings); earlier != nil && *earlier != settings {
		cmp.Or(c.Logger, slog.Default()).Warn("upvsauth: a second middleware.New has taken over the SSO's endpoints, which now use its " +
			"OnDecision, WriteRefusal and language; give every Auth that has this SSO the same ones")
	}
}
