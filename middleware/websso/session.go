package websso

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"net/http"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/ctxkey"
	"github.com/upvsauth/upvsauth/internal/common/login"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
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
	if s.due(session, now) && login.IsActivity(r.Context()) {
		if session, err = s.extend(r.Context(), id, session, now); session == nil {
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
	if err := s.crossOrigin.Check(r); err != nil {
		return nil, id, refuse(middleware.CodeCrossOrigin, err)
	}
	if session.issuedAt.IsZero() {
		session, err = s.adopt(r.Context(), id, session, now)
	}
	return session, id, err
}

// session returns the request's live session, or nil.
func (s *SSO) session(r *http.Request, now time.Time) (*Session, Key, error) {
	id, ok := s.sessionKey(r)
	if !ok {
		return nil, Key{}, nil
	}
	session, err := s.load(r.Context(), id, now)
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
	return s.key("session", value), true
}

func (s *SSO) clearCookie(w http.ResponseWriter) {
	cookie.Set(w.Header(), s.cookieName, "", http.SameSiteLaxMode, -1)
}

// load returns the live session under id, from any IdP, or nil.
func (s *SSO) load(ctx context.Context, id Key, now time.Time) (session *Session, err error) {
	if s.memory != nil {
		session, err = s.memory.get(id, now)
	} else {
		session, err = s.config.Store.Get(ctx, id)
	}
	switch {
	case err == nil && session != nil && now.Before(session.principal.ExpiresAt):
		return session, nil
	case err != nil && !errors.Is(err, ErrNoSession):
		return nil, storeDown(ctx, err)
	case errors.Unwrap(err) != nil: // the store has more to say
		s.config.Logger.Warn("upvsauth: a stored session cannot be read, and counts as ended", "cause", err)
	}
	return nil, nil
}

// entry lists a session under every key by which it can be ended.
func (s *SSO) entry(session *Session, now time.Time) Entry {
	keys := s.identityKeys(session)
	for _, l := range append(session.earlierLogins(), session.login) {
		keys = append(keys, s.logoutKey(l.NameID, ""))
		if l.SessionIndex != "" {
			keys = append(keys, s.logoutKey(l.NameID, l.SessionIndex))
		}
	}
	return Entry{Session: session, LogoutKeys: keys, Issued: session.issuedAt, TTL: session.principal.ExpiresAt.Sub(now)}
}

// startSession stores session, ends the one that it replaces, if any, and sets a
// new cookie.
func (s *SSO) startSession(x *exchange, session *Session, assertion *saml2.Assertion, replaces *Key) error {
	ctx, store := x.r.Context(), s.config.Store
	secret := make([]byte, 32)
	_, _ = rand.Read(secret) // never fails
	value := base64.RawURLEncoding.EncodeToString(secret)
	id, entry := s.key("session", value), s.entry(session, x.now)

	err := store.Put(ctx, id, entry)
	if err == nil && s.config.KeepAssertion {
		if err = s.keepAssertion(x, value, entry, assertion); err != nil {
			_ = store.Delete(ctx, id) // no cookie leads to it
		}
	}
	if errors.Is(err, ErrLoggedOut) {
		return refuse(middleware.CodeLoginExpired, err)
	}
	if err == nil && replaces != nil {
		err = s.remove(ctx, *replaces)
	}
	if err != nil {
		return storeDown(ctx, err)
	}
	s.outlast(ctx, id, session, session.principal.AuthTime)
	cookie.Set(x.w.Header(), s.cookieName, value, http.SameSiteLaxMode, 0)
	return nil
}

// remove deletes a session, and the assertion that is kept for it.
func (s *SSO) remove(ctx context.Context, id Key) error {
	if s.config.KeepAssertion {
		if err := s.config.Store.Delete(ctx, s.assertionKey(id)); err != nil {
			return err
		}
	}
	return s.config.Store.Delete(ctx, id)
}

// maxEarlierLogins bounds a record. A session with more is no longer extended,
// because an extension must renew every logout key.
const maxEarlierLogins = 8

// keepSession ties the session that a browser keeps to a login that we refused.
// To the IdP that login succeeded, and it may now know this service by no other.
func (s *SSO) keepSession(x *exchange, id *Key, refused *Session) error {
	if id == nil {
		return nil
	}
	ctx := x.r.Context()
	old, err := s.load(ctx, *id, x.now)
	if old == nil {
		return err
	}
	kept := *old
	kept.login = refused.login
	switch {
	case kept.endsAt.IsZero() || old.login == refused.login:
	case len(old.earlierLogins()) < maxEarlierLogins:
		kept.earlier = new(append(old.earlierLogins(), old.login))
	default:
		kept.endsAt = kept.principal.ExpiresAt
	}
	entry := s.entry(&kept, x.now)
	entry.Issued = refused.issuedAt
	if err = s.config.Store.Update(ctx, *id, entry); err == nil && s.config.KeepAssertion {
		err = s.relistAssertion(ctx, *id, entry, x.now)
	}
	if err != nil && !isGone(err) {
		return storeDown(ctx, err)
	}
	s.outlast(ctx, *id, &kept, refused.principal.AuthTime)
	return nil
}

func isGone(err error) bool { return errors.Is(err, ErrNoSession) || errors.Is(err, ErrLoggedOut) }

// logoutKey stands for the sessions of a NameID: one IdP session's, or all if
// sessionIndex is empty.
func (s *SSO) logoutKey(nameID, sessionIndex string) Key {
	return s.key("logout", nameID, sessionIndex)
}

// useOnce refuses with code and cause if key has been used before.
func (s *SSO) useOnce(ctx context.Context, key Key, ttl time.Duration, code middleware.Code, cause string) error {
	first, err := s.config.Store.UseOnce(ctx, key, ttl)
	switch {
	case err != nil:
		return storeDown(ctx, err)
	case !first:
		return refuse(code, errors.New(cause))
	}
	return nil
}
