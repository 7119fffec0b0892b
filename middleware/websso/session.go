package websso

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/ctxkey"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/pending"
	"github.com/upvsauth/upvsauth/middleware"
)

// cookieLength is that of 32 random bytes in base64.
const cookieLength = 43

// Authenticate implements [middleware.Authenticator]. A session that has ended
// counts as no credential. Under IdleTimeout, the request extends the session.
func (s *SSO) Authenticate(r *http.Request) (claims.Principal, error) {
	return ctxkey.Open(s.authenticate(r))
}

// snapshot is a session, which never changes, as the holder of its principal.
type snapshot Session

func (s *snapshot) Principal() claims.Principal { return s.principal }

func (s *SSO) authenticate(r *http.Request) (ctxkey.Snapshot, error) {
	now := s.config.Now()
	session, id, err := s.ownSession(r, now)
	if err != nil {
		return nil, err
	}
	if s.sessions.due(session, now) && glue.IsActivity(r.Context()) {
		if session, err = s.sessions.extend(r.Context(), id, session, now); session == nil {
			return nil, err
		} // a store that cannot write is no reason to refuse a live session
	}
	return (*snapshot)(session), nil
}

// ownSession returns the live session of a request that another site has not forged.
func (s *SSO) ownSession(r *http.Request, now time.Time) (*Session, Key, error) {
	session, id, err := s.session(r, now)
	if session == nil {
		return nil, id, cmp.Or(err, middleware.ErrNoCredential)
	}
	// It began before OnLogin was set, or an earlier release has dropped its account.
	if s.config.OnLogin != nil && !session.hasAccount {
		return nil, id, middleware.ErrNoCredential
	}
	if err := s.crossOrigin.Check(r); err != nil {
		return nil, id, refuse(middleware.CodeCrossOrigin, err)
	}
	if session.issuedAt.IsZero() {
		session, err = s.sessions.adopt(r.Context(), id, session, now)
	}
	return session, id, err
}

// session returns the request's live session, or nil.
func (s *SSO) session(r *http.Request, now time.Time) (*Session, Key, error) {
	id, ok := s.sessionKey(r)
	if !ok {
		return nil, Key{}, nil
	}
	session, err := s.sessions.find(r.Context(), id, now)
	if session == nil {
		return nil, Key{}, err
	}
	// A test environment's sessions must not outlive a switch to production.
	if idp, err := s.currentIdP(); err != nil || idp.ID != session.principal.Issuer {
		return nil, Key{}, err
	}
	return session, id, nil
}

// sessionKey returns the key of the request's cookie, if it has one.
func (s *SSO) sessionKey(r *http.Request) (Key, bool) {
	value := cookie.Value(r.Header, s.cookieName)
	if len(value) != cookieLength {
		return Key{}, false
	}
	return s.sessions.sessionKey(value), true
}

// browserOf adds to r's receipts a session that has none, because an earlier release made it.
func (s *SSO) browserOf(r *http.Request, receipts []pending.Receipt, session *[32]byte) browser {
	b := browser{requests: s.pending.OpenLogins(r)}
	for _, receipt := range receipts {
		if receipt.Session != (Key{}) && !slices.Contains(b.logins, receipt.Session) {
			b.logins = append(b.logins, receipt.Session)
		}
	}
	if id, ok := s.sessionKey(r); ok {
		session = (*[32]byte)(&id)
	}
	if session != nil && !slices.Contains(b.logins, *session) {
		b.logins = append(b.logins, *session)
	}
	return b
}
