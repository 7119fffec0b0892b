package middleware

import (
	"cmp"
	"log/slog"
	"net/http"
	"reflect"
	"runtime"
	"sync"
	"weak"

	"github.com/upvsauth/upvsauth/internal/common/login"
)

// endpointSettings are the parts of a Config that the login endpoints go by. A function is
// known by its code, so that a method value equals itself.
type endpointSettings struct {
	onDecision, writeRefusal, language uintptr
	defaultLanguage                    string
}

// lastSettings maps a weak pointer to each SSO's endpoints to the *endpointSettings of the
// user's last Auth. That is nil while there is only the Auth that the SSO made for itself.
var lastSettings sync.Map

// takeOverEndpoints makes a the Auth that the login endpoints report to. It warns if that
// replaces other settings of the user's, because an audit trail would lose its logins.
func (a *Auth) takeOverEndpoints() {
	a.login.Settle.Store(new(a.settle))
	a.login.Language.Store(new(func(r *http.Request) string { return Language(a.anonymous.attach(r)) }))

	key := weak.Make(a.login)
	if _, known := lastSettings.LoadOrStore(key, (*endpointSettings)(nil)); !known {
		runtime.AddCleanup(a.login, func(key weak.Pointer[login.Endpoints]) { lastSettings.Delete(key) }, key)
		return
	}
	c := a.config
	settings := endpointSettings{
		onDecision: reflect.ValueOf(c.OnDecision).Pointer(), writeRefusal: reflect.ValueOf(c.WriteRefusal).Pointer(),
		language: reflect.ValueOf(c.Language).Pointer(), defaultLanguage: c.DefaultLanguage,
	}
	stored, _ := lastSettings.Swap(key, &settings)
	if earlier, _ := stored.(*endpointSettings); earlier != nil && *earlier != settings {
		cmp.Or(c.Logger, slog.Default()).Warn("upvsauth: a second middleware.New has taken over the SSO's endpoints, which now use its " +
			"OnDecision, WriteRefusal and language; give every Auth that has this SSO the same ones")
	}
}
