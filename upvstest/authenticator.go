package upvstest

import (
	"context"
	"net/http"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
)

type principalKey struct{}

// As returns r with the persona's principal, as if the persona had just logged in. Guards accept
// that principal, and so does an Auth that has [Authenticator].
func As(r *http.Request, p Persona) *http.Request { return with(r, p.Principal()) }

// AsToken is [As] with the principal that the persona's access token gives: it has
// claims, and no names, mailboxes or attributes.
func AsToken(r *http.Request, p Persona) *http.Request { return with(r, p.principal(true)) }

func with(r *http.Request, principal claims.Principal) *http.Request {
	return r.WithContext(context.WithValue(authctx.With(r.Context(), principal), principalKey{}, principal))
}

// Authenticator is a [middleware.Authenticator] for tests, which admits the requests
// that [As] and [AsToken] have made. Nothing that comes over a network can pass it.
type Authenticator struct{}

// Authenticate implements [middleware.Authenticator].
func (Authenticator) Authenticate(r *http.Request) (claims.Principal, error) {
	if p, ok := r.Context().Value(principalKey{}).(claims.Principal); ok {
		return p, nil
	}
	return claims.Principal{}, middleware.ErrNoCredential
}
