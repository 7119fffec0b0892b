package middleware

import (
	"fmt"
	"net/http"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/login"
)

// RequireMinACR admits level or a higher one. A browser with a weaker session
// gets one step-up login; other clients get the challenge of RFC 9470.
func RequireMinACR(level claims.Level) func(http.Handler) http.Handler {
	if !level.Known() {
		panic(fmt.Sprintf("middleware: RequireMinACR needs Level1 to Level4, not %d", int(level)))
	}
	return requireLogin("RequireMinACR", login.Need{Level: level})
}

// RequireRecentLogin admits a login that is at most maxAge old. An unknown time
// of login is not recent. It steps up like [RequireMinACR].
func RequireRecentLogin(maxAge time.Duration) func(http.Handler) http.Handler {
	if maxAge < time.Second {
		panic("middleware: RequireRecentLogin needs a second or more, not " + maxAge.String())
	}
	return requireLogin("RequireRecentLogin", login.Need{MaxAge: maxAge})
}

func requireLogin(name string, need login.Need) func(http.Handler) http.Handler {
	return guard(name, need, func(r *http.Request, p claims.Principal) error {
		now := originOf(r).auth.config.Now
		if now == nil {
			now = time.Now
		}
		if err := need.Check(p, now()); err != nil {
			return &Refusal{Code: CodeInsufficientAuthentication, Cause: err, need: need}
		}
		return nil
	})
}
