package websso

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
)

// ErrNoAssertion means that the request has no live session, or that its assertion
// has expired or may be used only once. An assertion of ÚPVS lasts 20 minutes. A new login brings a new one.
var ErrNoAssertion = errors.New("websso: no assertion is kept for this request")

// Assertion returns the assertion of the request's session as an XML element that
// stands alone, for a call to ÚPVS in the person's name. It needs
// [Config.KeepAssertion]. Any error but [ErrNoAssertion] is a fault of the store
// or of the configuration.
//
// The assertion is a credential and holds birth numbers: never log it, and never
// send it to the browser.
//
// It keeps its own prefixes and signature, and has the namespaces that it uses. ÚPVS's expires 20
// minutes after the login, so guard the route with a [middleware.RequireRecentLogin] of 15. A
// request that a token has admitted gets ErrNoAssertion, and so does one whose assertion forbids a
// second use, by OneTimeUse or a ProxyRestriction of zero.
//
// The assertion is stored apart from its session, so ordinary requests do not read it, and is
// encrypted under a key made from the cookie, which the store never sees. It can outlast its
// session in the store, as when that is left idle, but not its own expiry, and it is never returned
// without a live session.
func (s *SSO) Assertion(r *http.Request) ([]byte, error) {
	if !s.config.KeepAssertion {
		return nil, errors.New("websso: Assertion needs KeepAssertion")
	}
	now := s.config.Now()
	session, _, err := s.usableSession(r, now)
	if refusal, ok := errors.AsType[*middleware.Refusal](err); ok && refusal.Code == middleware.CodeUnavailable {
		return nil, err
	} else if err != nil {
		return nil, fmt.Errorf("%w: %s", ErrNoAssertion, err.Error())
	}
	// A request may have both a token and a cookie. The guards have then checked the token's person, not the session's.
	if p, ok := authctx.From(r.Context()); ok && (p.Source != claims.SourceSAML || p.Actor != session.principal.Actor || p.Subject != session.principal.Subject) {
		return nil, fmt.Errorf("%w: its principal is not from its session", ErrNoAssertion)
	}
	return s.sessions.assertion(r.Context(), s.cookies.Session(r), now)
}
