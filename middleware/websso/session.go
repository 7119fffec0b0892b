package websso

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"net/http"
	"time"

	"github.com/upvsauth/upvsauth/claims"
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
	cookie, err := r.Cookie(s.cookies.session)
	if err != nil || len(cookie.Value) != cookieLength {
		return nil, Key{}, nil //nolint:nilerr // no cookie is no fault
	}
	id := s.key("session", cookie.Value)
	session, err := s.config.Store.Get(r.Context(), id)
	switch {
	case err == nil:
	case !errors.Is(err, ErrNoSession):
		return nil, Key{}, storeDown(err)
	case errors.Unwrap(err) != nil: // the store has more to say
		s.config.Logger.Warn("upvsauth: a stored session cannot be read, and counts as ended", "cause", err)
	}
	if err != nil || session == nil || !now.Before(session.principal.ExpiresAt) {
		return nil, Key{}, nil //nolint:nilerr // ErrNoSession
	}
	// A test environment's sessions must not outlive a switch to production.
	if idp, err := s.currentIdP(); err != nil || idp.ID != session.principal.Issuer {
		return nil, Key{}, err
	}
	return session, id, nil
}

// startSession stores session, ends the one that it replaces, if any, and sets
// a new cookie.
func (s *SSO) startSession(x *exchange, session *Session, replaces []byte) error {
	ctx, store := x.r.Context(), s.config.Store
	secret := make([]byte, 32)
	_, _ = rand.Read(secret) // never fails
	value := base64.RawURLEncoding.EncodeToString(secret)

	logoutKeys := []Key{s.logoutKey(session.login.NameID, "")}
	if session.login.SessionIndex != "" {
		logoutKeys = append(logoutKeys, s.logoutKey(session.login.NameID, session.login.SessionIndex))
	}
	err := store.Put(ctx, s.key("session", value), session, logoutKeys, session.principal.ExpiresAt.Sub(x.now))
	if errors.Is(err, ErrLoggedOut) {
		return refuse(middleware.CodeLoginExpired, err)
	}
	if err == nil && len(replaces) == len(Key{}) {
		err = store.Delete(ctx, Key(replaces))
	}
	if err != nil {
		return storeDown(err)
	}
	setCookie(x.w, s.cookies.session, value, http.SameSiteLaxMode, 0)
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
		return storeDown(err)
	case !first:
		return refuse(code, errors.New(cause))
	}
	return nil
}
