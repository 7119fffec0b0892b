package middleware

import (
	"errors"
	"net/http"

	"github.com/upvsauth/upvsauth/claims"
)

// Authenticator turns one kind of credential into a principal.
//
// It may also have the methods Ready(context.Context) error, for [Auth.Ready], and Levels()
// claims.Levels, for the acr_values of a challenge. This module's own authenticators offer more,
// such as login endpoints and DPoP challenges, through the internal package glue.
//
// An Authenticator that reads a cookie must protect against CSRF itself, for example with
// [http.CrossOriginProtection], because websso checks the request's origin only for its own cookie.
type Authenticator interface {
	// Authenticate returns [ErrNoCredential] if the request has no credential
	// of this kind. Any other error refuses the request: a *[Refusal] with its
	// own code, the rest as invalid_token. Errors are logged, so they must
	// hold no credential and no personal data.
	Authenticate(*http.Request) (claims.Principal, error)
}

// ErrNoCredential makes [Auth] ask the next authenticator.
var ErrNoCredential = errors.New("the request has no credential")
