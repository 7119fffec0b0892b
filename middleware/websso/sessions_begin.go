package websso

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/pending"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// useAssertion lets an assertion pass once.
func (s *sessions) useAssertion(ctx context.Context, id string) error {
	return s.useOnce(ctx, s.key("assertion", id), saml2.ReplayWindow(), "the assertion is replayed: it has been used already")
}

// useRequest lets a login be answered once.
func (s *sessions) useRequest(ctx context.Context, id string) error {
	return s.useOnce(ctx, s.key("request", id), pending.Lifetime+saml2.ReplayWindow(), "the login has been answered already")
}

// begin stores session, ends the one that it replaces, if any, and returns its cookie. kept is the
// assertion to keep until keptUntil, or nil.
func (s *sessions) begin(ctx context.Context, session *Session, kept []byte, keptUntil time.Time, replaces *Key, now time.Time) (string, error) {
	secret := make([]byte, 32)
	_, _ = rand.Read(secret) // never fails
	value := base64.RawURLEncoding.EncodeToString(secret)
	id, entry := s.sessionKey(value), s.entry(session, now)

	err := s.store.Put(ctx, id, entry)
	if err == nil && kept != nil {
		if err = s.keepAssertion(ctx, value, entry, kept, keptUntil, now); err != nil {
			_ = s.store.Delete(ctx, id) // no cookie leads to it
		}
	}
	if errors.Is(err, ErrLoggedOut) {
		return "", refuse(middleware.CodeLoginExpired, err)
	}
	if err == nil && replaces != nil {
		err = s.remove(ctx, *replaces)
	}
	if err != nil {
		return "", storeDown(ctx, err)
	}
	s.outlast(ctx, id, session, session.principal.AuthTime)
	return value, nil
}

// outlast leaves a note if the session may end before the IdP's login of that time. Without
// it, a late logout would leave the next person at the keyboard an open login there. Under
// IdleTimeout there is always one, which also serves a session that EndSessions has ended.
func (s *sessions) outlast(ctx context.Context, id Key, session *Session, login time.Time) {
	if s.config.IdleTimeout != 0 || s.config.SessionLifetime != 0 && session.principal.ExpiresAt.Before(login.Add(defaultLifetime)) {
		_ = s.putNote(ctx, s.loginNoteKey(id), loginNote(session), defaultLifetime) // the login works without it
	}
}

// maxEarlierLogins bounds a record. A session with more is no longer extended,
// because an extension must renew every logout key.
const maxEarlierLogins = 8

// keepSession ties the session that a browser keeps to a login that we refused.
// To the IdP that login succeeded, and it may now know this service by no other.
func (s *sessions) keepSession(ctx context.Context, id *Key, refused *Session, now time.Time) error {
	if id == nil {
		return nil
	}
	old, err := s.find(ctx, *id, now)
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
	entry := s.entry(&kept, now)
	entry.Issued = refused.issuedAt
	if err = s.store.Update(ctx, *id, entry); err == nil && s.config.KeepAssertion {
		err = s.relistAssertion(ctx, *id, entry, now)
	}
	if err != nil && !isGone(err) {
		return storeDown(ctx, err)
	}
	s.outlast(ctx, *id, &kept, refused.principal.AuthTime)
	return nil
}
