package middleware

import (
	"errors"
	"net/http"
	"time"

	"github.com/upvsauth/upvsauth/claims"
)

// Authenticator turns one kind of credential into a principal.
//
// It may also have the methods Ready(context.Context) error, for [Auth.Ready],
// and Levels() claims.Levels, for the acr_values of a challenge.
type Authenticator interface {
	// Authenticate returns [ErrNoCredential] if the request has no credential
	// of this kind. Any other error refuses the request: a *[Refusal] with its
	// own code, the rest as invalid_token. Errors are logged, so they must
	// hold no credential and no personal data.
	Authenticate(*http.Request) (claims.Principal, error)
}

// ErrNoCredential makes [Auth] ask the next authenticator.
var ErrNoCredential = errors.New("the request has no credential")

// Interactive is an authenticator that can log a browser in, as websso does.
// Applications neither implement nor call it.
type Interactive interface {
	Authenticator

	// LoginURL returns where a browser can get a session that meets need, and
	// then come back to the page that made r. It fails if that would be a loop.
	LoginURL(r *http.Request, need Need) (string, error)

	// Attach is called by [New]. The login endpoints pass each result to
	// settle, which reports it. If it is an error, settle also answers the
	// request, unless the writer is nil. Attach returns the service's home page.
	Attach(settle func(http.ResponseWriter, *http.Request, Result)) (homeURL string)
}

// Need is what a guard asks of a login. A zero field asks nothing.
type Need struct {
	Level  claims.Level  // the lowest level
	MaxAge time.Duration // the longest time since the login
}

// clockSkew is how far an issuer's clock may run ahead of ours.
const clockSkew = 3 * time.Minute

// Check says why p does not meet the need at the time now, or returns nil.
func (n Need) Check(p claims.Principal, now time.Time) error {
	age := now.Sub(p.AuthTime)
	switch {
	case n.Level != claims.LevelUnknown && !p.Level.Satisfies(n.Level):
		return errors.New("level " + p.Level.String() + " does not satisfy the minimum of " + n.Level.String())
	case n.MaxAge == 0:
		return nil
	case p.AuthTime.IsZero():
		return errors.New("the time of the login is unknown")
	case age < -clockSkew:
		return errors.New("the time of the login is in the future")
	case age > n.MaxAge:
		return errors.New("the login is older than " + n.MaxAge.String())
	}
	return nil
}

// Result is the end of one check, as an [Interactive] authenticator hands it in.
type Result struct {
	Check     string           // becomes [Decision.Check]
	Start     time.Time        // when the check began, by the real clock
	Principal claims.Principal // zero if none is known
	Err       error            // nil, or a *Refusal
}
