package middleware

import (
	"cmp"
	"log/slog"
	"net/http"
	"reflect"

	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// responder lets the login endpoints report through an Auth. It implements [glue.Responder].
type responder struct {
	auth      *Auth
	isDefault bool // websso.New made this Auth, for use until the user makes one
}

// attachToEndpoints makes the login endpoints report through a. It warns if a replaces an Auth that
// the user made with other settings, because that Auth's audit trail would stop getting logins.
func (a *Auth) attachToEndpoints() {
	own := &responder{auth: a, isDefault: !a.login.HasResponder()}
	previous, _ := a.login.Attach(own).(*responder)
	if previous != nil && !previous.isDefault && !reportsAlike(previous.auth.config, a.config) {
		cmp.Or(a.config.Logger, slog.Default()).Warn("upvsauth: a second middleware.New has taken over the SSO's endpoints, which now use its " +
			"OnDecision, WriteRefusal and language; give every Auth that has this SSO the same ones")
	}
}

// reportsAlike reports whether two Configs have the same hooks and language. Go cannot compare
// functions, so two count as the same if they have the same code. That is inexact for closures, but
// the result only decides whether to warn.
func reportsAlike(a, b Config) bool {
	return sameCode(a.OnDecision, b.OnDecision) && sameCode(a.WriteRefusal, b.WriteRefusal) &&
		sameCode(a.Language, b.Language) && a.DefaultLanguage == b.DefaultLanguage
}

func sameCode[Func any](a, b Func) bool {
	return reflect.ValueOf(a).Pointer() == reflect.ValueOf(b).Pointer()
}

func (p *responder) Language(r *http.Request) string { return Language(p.auth.anonymous.attach(r)) }

// Report implements [glue.Responder]. It never redirects, so a failed login cannot start a loop.
func (p *responder) Report(w http.ResponseWriter, r *http.Request, result glue.Result) {
	a := p.auth
	r = withLanguage(r, result.Language)
	if result.Err == nil {
		a.notify(r, result, nil)
		if result.Notice != glue.NoNotice {
			writeNotice(w, a.anonymous.attach(r), result)
		}
		return
	}
	refusal := asRefusal(result.Err, CodeForbidden)
	refusal.endpoint = result.Check
	refusal.asked = result.Need
	refusal.level = result.Principal.Level
	a.log(r, result, refusal)
	a.notify(r, result, refusal)
	if w != nil {
		a.anonymous.write(w, r, refusal)
	}
}
