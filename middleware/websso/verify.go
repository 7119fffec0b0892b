package websso

import (
	"context"
	"errors"
	"time"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// VerifyResponse makes the ACS's checks on a decoded Response to requestID, and
// starts no session. An assertion passes once. Tying requestID to the browser
// that began the login is up to the caller. The error is a *[middleware.Refusal].
func (s *SSO) VerifyResponse(ctx context.Context, xml []byte, requestID string) (claims.Principal, error) {
	root, err := saml2.ParseResponse(xml)
	if err != nil {
		return claims.Principal{}, refuse(middleware.CodeLoginInvalid, err)
	}
	now := s.config.Now()
	_, assertion, err := s.verify(root, requestID, now)
	if err != nil {
		s.warnOfSigner(err, now)
		return claims.Principal{}, err
	}
	if err := s.sessions.useAssertion(ctx, assertion.ID); err != nil {
		return claims.Principal{}, err
	}
	session, err := s.config.checkPolicy(assertion, glue.Need{}, now)
	if err != nil {
		return claims.Principal{}, err
	}
	return session.principal, nil
}

// verify returns the assertion of a Response that passes every check of SAML.
func (s *SSO) verify(response *etree.Element, requestID string, now time.Time) (*saml2.Party, *saml2.Assertion, error) {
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
	return party, assertion, nil
}

// checkPolicy builds the session for a verified assertion, and checks its level and age. If they fall
// short, it returns the session together with the refusal, so that the log can say who was refused.
// The session is nil if the attributes are faulty, or the IdP's own session has ended.
func (c *Config) checkPolicy(assertion *saml2.Assertion, need glue.Need, now time.Time) (*Session, error) {
	p, err := assertion.Principal(c.Levels)
	switch {
	case err != nil:
		return nil, refuse(middleware.CodeLoginInvalid, err)
	case !p.ExpiresAt.IsZero() && !now.Before(p.ExpiresAt):
		return nil, refuse(middleware.CodeLoginInvalid, errors.New("the IdP's session has ended (SessionNotOnOrAfter)"))
	case c.SessionLifetime != 0:
		p.ExpiresAt = now.Add(c.SessionLifetime).UTC()
	case p.ExpiresAt.IsZero():
		p.ExpiresAt = now.Add(cookie.UsualLoginLifetime).UTC()
	}
	session := &Session{principal: p, login: assertion.Login, issuedAt: assertion.Issued}
	if c.IdleTimeout != 0 {
		session.endsAt = p.ExpiresAt
		session.principal.ExpiresAt = now.Add(c.IdleTimeout).UTC()
	}
	if need.MaxAge > 0 {
		session.forcedAt = now.UTC()
	}
	if err := need.And(glue.Need{Level: c.MinLevel}).Check(p, now); err != nil {
		return session, stepUpFailed(err)
	}
	return session, nil
}
