// Package glue is what package middleware and our own authenticators need of each other beyond the
// exported interface middleware.Authenticator. It is internal so that none of it becomes API.
//
// An authenticator of ours embeds a [Provider], and [Of] returns its [Parts]. For websso those
// include its [Endpoints], to which middleware.New attaches the Auth as their [Responder].
package glue

import (
	"context"
	"net/http"
	"sync/atomic"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/ctxkey"
)

// Parts is what package middleware needs of an authenticator. It is zero for an authenticator that
// the user wrote, unless that embeds one of ours.
type Parts struct {
	*Endpoints         // nil unless it can log a browser in
	Tokens     *Tokens // nil unless it takes tokens

	// Authenticate does what Owner's exported Authenticate does, but without copying the principal.
	// It may be nil. Owner is the authenticator that made these Parts.
	Authenticate func(*http.Request) (ctxkey.Snapshot, error)
	Owner        authenticator

	// Loaded waits for the download of the IdP's metadata or the issuers' keys, and returns an
	// error if the authenticator still has none. It is nil if there is nothing to download.
	Loaded func(context.Context) error

	Reload Reload
}

type authenticator interface {
	Authenticate(*http.Request) (claims.Principal, error)
}

// Endpoints is what package middleware needs of an authenticator that can log a browser in.
type Endpoints struct {
	// URL returns where a browser can get a session that meets need, and then
	// come back to the page that made r. It fails if that would be a loop.
	URL func(r *http.Request, need Need) (string, error)

	// SwitchURL is like URL, but takes a POST, and logs out first.
	SwitchURL func(r *http.Request, need Need) string

	// PageURL returns the URL of r as the browser sees it.
	PageURL func(r *http.Request) string

	// SameOrigin reports whether r would pass the CSRF check.
	SameOrigin func(r *http.Request) bool

	// CORS is empty unless the user has turned it on.
	CORS CORS

	// Home is the service's home page, and LogoutURL takes the POST of a logout.
	Home, LogoutURL string

	// FormDroppedURL serves the notice [FormDropped].
	FormDroppedURL string

	// LoggedIn returns the person whose session the browser has, for a page to name. It reads the store.
	LoggedIn func(r *http.Request) (claims.Principal, bool)

	// PageOwner reads the page-owner cookie.
	PageOwner func(r *http.Request) PageOwner

	responder atomic.Pointer[Responder]
}

// Responder is the side of an Auth that the login endpoints use. Through it they share the Auth's
// logger, OnDecision hook, refusal writer and language.
type Responder interface {
	// Report logs the result of an endpoint, and tells OnDecision. It then writes the refusal or
	// the notice, if the result has one. With a nil writer it writes nothing.
	Report(http.ResponseWriter, *http.Request, Result)

	// Language returns the language of the pages for a request.
	Language(*http.Request) string
}

// Attach makes the endpoints use responder from now on. It returns the one that they used before, or nil.
func (e *Endpoints) Attach(responder Responder) Responder {
	if previous := e.responder.Swap(&responder); previous != nil {
		return *previous
	}
	return nil
}

// HasResponder reports whether Attach has been called.
func (e *Endpoints) HasResponder() bool { return e.responder.Load() != nil }

// Responder returns the one that was attached last. websso.New attaches the first.
func (e *Endpoints) Responder() Responder { return *e.responder.Load() }

// Tokens describes a token authenticator, for challenges and for the resource metadata.
type Tokens struct {
	// Issuers has each issuer's own level table, or nil.
	Issuers map[string]claims.Levels
	// IssuerOrder has the keys of Issuers, in the configured order.
	IssuerOrder []string

	ProofAlgorithms   string // the DPoP algorithms, separated by spaces; empty without DPoP
	ProofRequired     bool
	Certificates      bool   // tokens may be bound to a client certificate
	CertificateHeader string // the header in which a proxy passes that certificate, if any

	// HasPassed is set only by an introspection authenticator. It reports whether the request's
	// token has been accepted by that issuer before, so that no other issuer need be asked.
	HasPassed func(*http.Request) bool
}

// Provider gives Parts to the authenticator that embeds it, and to any wrapper that embeds that
// authenticator. Its method is unexported, so it adds nothing to their API.
type Provider struct{ parts *Parts }

// TokenProvider is the Provider of an authenticator for tokens. It has a method of
// another name, so that a wrapper can embed one authenticator of each kind.
type TokenProvider Provider

// Provide returns the Provider of parts.
func Provide(parts Parts) Provider { return Provider{&parts} }

func (p Provider) forSessions() *Parts    { return p.parts }
func (p TokenProvider) forTokens() *Parts { return p.parts }

// Of returns a's Parts. If a only wraps one of our authenticators, Parts.Authenticate is nil, so
// that the wrapper's own Authenticate method is not bypassed.
func Of(a authenticator) Parts {
	var parts Parts
	if p, ok := a.(interface{ forTokens() *Parts }); ok && p.forTokens() != nil {
		parts = *p.forTokens()
	}
	if p, ok := a.(interface{ forSessions() *Parts }); ok && p.forSessions() != nil {
		tokens := parts.Tokens
		parts = *p.forSessions()
		parts.Tokens = tokens
	}
	if parts.Owner != a {
		parts.Authenticate = nil
	}
	return parts
}
