package websso

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/login"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/pending"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// defaultLifetime is ÚPVS's own, for an IdP that sets no SessionNotOnOrAfter.
const defaultLifetime = 20 * time.Minute

// VerifyResponse makes the ACS's checks on a decoded Response to requestID, and
// starts no session. An assertion passes once. Tying requestID to the browser
// that began the login is up to the caller. The error is a *[middleware.Refusal].
func (s *SSO) VerifyResponse(ctx context.Context, xml []byte, requestID string) (claims.Principal, error) {
	root, err := saml2.ParseResponse(xml)
	if err != nil {
		return claims.Principal{}, refuse(middleware.CodeLoginInvalid, err)
	}
	now := s.config.Now()
	session, _, err := s.verify(ctx, root, requestID, now)
	if err != nil {
		return claims.Principal{}, err
	}
	if err := (login.Need{Level: s.config.MinLevel}).Check(session.principal, now); err != nil {
		return claims.Principal{}, stepUpFailed(err)
	}
	return session.principal, nil
}

// finishLogin is the assertion consumer service. If it fails, the browser keeps
// the session that it had.
func (s *SSO) finishLogin(x *exchange) (_ *saml2.Outgoing, err error) {
	var p pending.Exchange
	defer func() { err = s.offerRetry(err, p) }()

	m, err := saml2.Receive(x.w, x.r, "Response")
	if err == nil {
		p, err = s.resume(x, pending.Login, m)
	}
	if errors.Is(err, pending.ErrStale) {
		return nil, refuse(middleware.CodeLoginExpired, err)
	} else if err != nil {
		return nil, refuse(middleware.CodeLoginInvalid, err)
	}
	session, assertion, err := s.verify(x.r.Context(), m.Root, m.InResponseTo(), x.now)
	if err != nil {
		return nil, err
	}
	x.result.Principal = session.principal
	s.pending.End(x.w.Header(), x.r, pending.Login, m.InResponseTo())
	if err := s.sessions.useRequest(x.r.Context(), m.InResponseTo()); err != nil {
		return nil, err
	}

	need := p.Need()
	need.Level = max(need.Level, s.config.MinLevel)
	if err := need.Check(session.principal, x.now); err != nil {
		return nil, cmp.Or(s.sessions.keepSession(x.r.Context(), (*Key)(p.Session), session, x.now), stepUpFailed(err))
	}
	if need.MaxAge > 0 {
		session.forcedAt = x.now.UTC()
	}
	var kept []byte
	if s.config.KeepAssertion {
		party, err := s.party(x.now)
		if err != nil {
			return nil, err
		}
		kept = party.StandAlone(assertion)
	}
	value, err := s.sessions.begin(x.r.Context(), session, kept, cmp.Or(assertion.Expires(), x.now.Add(defaultLifetime)), (*Key)(p.Session), x.now)
	if err != nil {
		return nil, err
	}
	cookie.Set(x.w.Header(), s.cookieName, value, http.SameSiteLaxMode, 0)
	if p.InWindow {
		x.result.Notice = login.LoggedInWindow
		return nil, nil
	}
	return &saml2.Outgoing{URL: s.site.Absolute(p.Target)}, nil
}

// verify turns a Response into a session that is not stored yet.
func (s *SSO) verify(ctx context.Context, response *etree.Element, requestID string, now time.Time) (*Session, *saml2.Assertion, error) {
	party, err := s.party(now)
	if err != nil {
		return nil, nil, err
	}
	assertion, err := party.VerifyResponse(response, requestID, s.site.URL(s.site.ACS))
	if status, ok := errors.AsType[saml2.Status](err); ok {
		return nil, nil, &middleware.Refusal{Code: middleware.CodeLoginRefused, Detail: status.String(), Cause: err}
	} else if err != nil {
		return nil, nil, refuse(middleware.CodeLoginInvalid, err)
	}
	p, err := assertion.Principal(s.config.Levels)
	if err != nil {
		return nil, nil, refuse(middleware.CodeLoginInvalid, err)
	}
	switch {
	case !p.ExpiresAt.IsZero() && !now.Before(p.ExpiresAt):
		return nil, nil, refuse(middleware.CodeLoginInvalid, errors.New("the IdP's session has ended (SessionNotOnOrAfter)"))
	case s.config.SessionLifetime != 0:
		p.ExpiresAt = now.Add(s.config.SessionLifetime).UTC()
	case p.ExpiresAt.IsZero():
		p.ExpiresAt = now.Add(defaultLifetime).UTC()
	}
	if err := s.sessions.useAssertion(ctx, assertion.ID); err != nil {
		return nil, nil, err
	}
	session := admitted(p, assertion)
	if s.config.IdleTimeout != 0 {
		session.endsAt, session.principal.ExpiresAt = p.ExpiresAt, now.Add(s.config.IdleTimeout).UTC()
	}
	return session, assertion, nil
}
