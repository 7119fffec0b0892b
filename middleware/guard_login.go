package middleware

import (
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// RequireMinACR admits level or a higher one. A browser with a weaker session
// gets one step-up login; other clients get the challenge of RFC 9470.
func RequireMinACR(level claims.Level) func(http.Handler) http.Handler {
	if !level.Known() {
		panic(fmt.Sprintf("middleware: RequireMinACR needs Level1 to Level4, not %d", int(level)))
	}
	return requireLogin("RequireMinACR", glue.Need{Level: level})
}

// RequireRecentLogin admits a login that is at most maxAge old. An unknown time
// of login is not recent. It steps up like [RequireMinACR].
func RequireRecentLogin(maxAge time.Duration) func(http.Handler) http.Handler {
	if maxAge < time.Second {
		panic("middleware: RequireRecentLogin needs a second or more, not " + maxAge.String())
	}
	return requireLogin("RequireRecentLogin", glue.Need{MaxAge: maxAge})
}

// StepUp returns the error by which a [Require] rule, or a handler through [Refuse], asks for a
// login at level or a higher one, and at most maxAge old. A zero level or maxAge sets no
// requirement.
//
// Return it only if the principal's login is not enough. It never admits a request: a principal who
// has such a login already gets 403 forbidden, because another login would start a loop.
func StepUp(level claims.Level, maxAge time.Duration) error {
	if level != claims.LevelUnknown && !level.Known() || maxAge != 0 && maxAge < time.Second || level == claims.LevelUnknown && maxAge == 0 {
		return fmt.Errorf("middleware: StepUp needs Level1 to Level4, a second or more, or both, not %d and %s", int(level), maxAge)
	}
	return &Refusal{Code: CodeInsufficientAuthentication, Cause: errors.New("a rule asks for a step-up"), need: glue.Need{Level: level, MaxAge: maxAge}}
}

// refusalFor returns the refusal that p gets for a check's error.
func (a *Auth) refusalFor(err error, p claims.Principal) *Refusal {
	refusal := asRefusal(err, CodeForbidden)
	if refusal.wantsStepUp() && refusal.need.Check(p, a.now()) == nil {
		return asRefusal(errors.New("a rule asks for a step-up to a login that the principal has already"), CodeForbidden)
	}
	return refusal
}

func (a *Auth) now() time.Time {
	if a.config.Now == nil {
		return time.Now()
	}
	return a.config.Now()
}

func requireLogin(name string, need glue.Need) func(http.Handler) http.Handler {
	return guard(name, need, func(r *http.Request, p claims.Principal) error {
		if err := need.Check(p, chainEntryOf(r).auth.now()); err != nil {
			return &Refusal{Code: CodeInsufficientAuthentication, Cause: err, need: need}
		}
		return nil
	})
}
