package middleware

import (
	"net/http"

	"github.com/upvsauth/upvsauth/internal/common/login"
)

// settle takes the results of the login endpoints. It never redirects, so a
// failed login cannot start a loop.
func (a *Auth) settle(w http.ResponseWriter, r *http.Request, result login.Result) {
	r = withLanguage(r, result.Language)
	if result.Err == nil {
		a.notify(r, result, nil)
		if result.Notice != login.NoNotice {
			writeNotice(w, a.anonymous.attach(r), result)
		}
		return
	}
	refusal := asRefusal(result.Err, CodeForbidden)
	refusal.endpoint = result.Check
	refusal.asked, refusal.level = result.Need, result.Principal.Level
	a.log(r, result, refusal)
	a.notify(r, result, refusal)
	if w != nil {
		a.anonymous.write(w, r, refusal)
	}
}
