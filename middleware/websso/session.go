package websso

import (
	"cmp"
	"net/http"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/ctxkey"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/middleware"
)

// Authenticate implements [middleware.Authenticator]. A session that has ended
// counts as no credential. Under IdleTimeout, the request extends the session.
func (s *SSO) Authenticate(r *http.Request) (claims.Principal, error) {
	return ctxkey.Open(s.authenticate(r))
}

// snapshot puts a session into a request's context without copying its principal. That is safe, because
// a stored session never changes.
type snapshot Session

func (s *snapshot) Principal() claims.Principal { return s.principal }

func (s *SSO) authenticate(r *http.Request) (ctxkey.Snapshot, error) {
	now := s.config.Now()
	session, key, err := s.usableSession(r, now)
	if err != nil {
		return nil, err
	}
	if s.sessions.needsExtension(session, now) && glue.IsActivity(r.Context()) {
		// A store that cannot write is no reason to refuse a live session, so only an ended one counts.
		session, err = s.sessions.extend(r.Context(), key, session, now)
		if session == nil {
			return nil, err
		}
	}
	return (*snapshot)(session), nil
}

// usableSession returns the live session that may admit r. It refuses an unsafe method from another origin.
func (s *SSO) usableSession(r *http.Request, now time.Time) (*Session, Key, error) {
	session, key, err := s.session(r, now)
	if session == nil || s.lacksAccount(session) {
		return nil, key, cmp.Or(err, middleware.ErrNoCredential)
	}
	if err := s.crossOrigin.Check(r); err != nil {
		return nil, key, refuse(middleware.CodeCrossOrigin, err)
	}
	session, err = s.sessions.indexLegacySession(r.Context(), key, session, now)
	return session, key, err
}

// lacksAccount is true of a session that began before OnLogin was set. Its person must log in again.
func (s *SSO) lacksAccount(session *Session) bool {
	return s.config.OnLogin != nil && !session.hasAccount
}

// session returns the live session of r's cookie, or nil.
func (s *SSO) session(r *http.Request, now time.Time) (*Session, Key, error) {
	value := s.cookies.Session(r)
	if value == "" {
		return nil, Key{}, nil
	}
	key := s.sessions.sessionKey(value)
	session, err := s.sessions.find(r.Context(), key, now)
	if session == nil {
		return nil, Key{}, err
	}
	// When a service moves from the test environment to production, the test IdP's sessions must end.
	if idp, err := s.currentIdP(); err != nil || idp.ID != session.principal.Issuer {
		return nil, Key{}, err
	}
	return session, key, nil
}
