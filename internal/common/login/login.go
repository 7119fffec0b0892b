// Package login is what middleware and our authenticators need of each other. It is
// here so that none of it is in their exported API.
package login

import (
	"errors"
	"net/http"
	"sync/atomic"

	"github.com/upvsauth/upvsauth/claims"
)

// Endpoints are those of an authenticator that can log a browser in.
type Endpoints struct {
	Direct Direct

	// URL returns where a browser can get a session that meets need, and then
	// come back to the page that made r. It fails if that would be a loop.
	URL func(r *http.Request, need Need) (string, error)

	// SwitchURL is like URL, but takes a POST, and logs out first.
	SwitchURL func(r *http.Request, need Need) string

	// SameOrigin reports whether r would pass the check against forged requests.
	SameOrigin func(r *http.Request) bool

	// CORS is empty unless the user has turned it on.
	CORS CORS

	// Home is the service's home page.
	Home string

	// Language is that of the pages for r. middleware.New sets it, as it does Settle.
	Language atomic.Pointer[func(r *http.Request) string]

	// Settle reports each result of the endpoints. If that is an error, it also
	// answers the request, unless the writer is nil. middleware.New sets it, so
	// the hook, logger and refusal writer are those of the last Auth made.
	Settle atomic.Pointer[func(http.ResponseWriter, *http.Request, Result)]
}

// ErrRationed marks a 503 that any stranger can cause, because we limit how often
// an issuer is asked. It is no outage, and raises no alarm.
var ErrRationed = errors.New("the issuer was asked too recently to ask again")

// Provider gives Endpoints to the authenticator that embeds it, and to any
// wrapper that embeds that one, without giving either an exported name.
type Provider struct{ endpoints *Endpoints }

// Provide returns the Provider of e.
func Provide(e *Endpoints) Provider { return Provider{e} }

func (p Provider) provided() *Endpoints { return p.endpoints }

type authenticator interface {
	Authenticate(*http.Request) (claims.Principal, error)
}

// Of returns a's Endpoints, or nil if it cannot log a browser in.
func Of(a authenticator) *Endpoints {
	if p, ok := a.(interface{ provided() *Endpoints }); ok {
		return p.provided()
	}
	return nil
}
