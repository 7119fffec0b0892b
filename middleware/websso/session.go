package websso

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"net/http"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/cookie"
	"github.com/upvsauth/upvsauth/middleware"
)

// cookieLength is that of 32 random bytes in base64.
const cookieLength = 43

// Authenticate implements [middleware.Authenticator]. A session that has ended
// counts as no credential.
func (s *SSO) Authenticate(r *http.Request) (claims.Principal, error) {
	session, _, err := s.session(r, s.config.Now())
	if err != nil {
		return claims.Principal{}, err
	}
	if session == nil {
		return claims.Principal{}, middleware.ErrNoCredential
	}
	if err := s.crossOrigin.Check(r); err != nil {
		return claims.Principal{}, refuse(middleware.CodeCrossOrigin, err)
	}
	return session.principal, nil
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
	sent, err := r.Cookie(s.cookieName)
	if err != nil || len(sent.Value) != cookieLength {
		return Key{}, false
	}
	return s.key("session", sent.Value), true
}

func (s *SSO) clearCookie(w http.ResponseWriter) {
	cookie.Set(w.Header(), s.cookieName, "", http.SameSiteLaxMode, -1)
}

// load returns the live session under id, from any IdP, or nil.
func (s *SSO) load(ctx context.Context, id Key, now time.Time) (*Session, error) {
	session, err := s.config.Store.Get(ctx, id)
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

func (s *SSO) entry(session *Session, issued, now time.Time) Entry {
	keys := []Key{s.logoutKey(session.login.NameID, "")}
	if session.login.SessionIndex != "" {
		keys = append(keys, s.logoutKey(session.login.NameID, session.login.SessionIndex))
	}
	return Entry{Session: session, LogoutKeys: keys, Issued: issued, TTL: session.principal.ExpiresAt.Sub(now)}
}

// startSession stores entry, ends the session that it replaces, if any, and
// sets a new cookie.
func (s *SSO) startSession(x *exchange, entry Entry, replaces *Key) error {
	ctx, store := x.r.Context(), s.config.Store
	secret := make([]byte, 32)
	_, _ = rand.Read(secret) // never fails
	value := base64.RawURLEncoding.EncodeToString(secret)

	err := store.Put(ctx, s.key("session", value), entry)
	if errors.Is(err, ErrLoggedOut) {
		return refuse(middleware.CodeLoginExpired, err)
	}
	if err == nil && replaces != nil {
		err = store.Delete(ctx, *replaces)
	}
	if err != nil {
		return storeDown(ctx, err)
	}
	s.outlast(ctx, s.key("session", value), entry.Session)
	cookie.Set(x.w.Header(), s.cookieName, value, http.SameSiteLaxMode, 0)
	return nil
}

// keepSession ties the session that a browser keeps to a login that we refused.
// To the IdP that login succeeded, and it may now know this service by no other.
func (s *SSO) keepSession(x *exchange, id *Key, refused Entry) error {
	if id == nil {
		return nil
	}
	old, err := s.load(x.r.Context(), *id, x.now)
	if old == nil {
		return err
	}
	kept := *old
	kept.login = refused.Session.login
	err = s.config.Store.Update(x.r.Context(), *id, s.entry(&kept, refused.Issued, x.now))
	if err != nil && !errors.Is(err, ErrNoSession) && !errors.Is(err, ErrLoggedOut) {
		return storeDown(x.r.Context(), err)
	}
	return nil
}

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
