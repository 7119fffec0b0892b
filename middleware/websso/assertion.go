package websso

import (
	"cmp"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// ErrNoAssertion means that the request has no live session, or that its assertion
// has expired. An assertion of ÚPVS lasts 20 minutes. A new login brings a new one.
var ErrNoAssertion = errors.New("websso: no assertion is kept for this request")

// Assertion returns the assertion of the request's session as an XML element that
// stands alone, for a call to ÚPVS in the person's name. It needs
// [Config.KeepAssertion]. Any error but [ErrNoAssertion] is a fault of the store
// or of the configuration.
//
// The assertion is a credential and holds birth numbers: never log it, and never
// send it to the browser.
func (s *SSO) Assertion(r *http.Request) ([]byte, error) {
	if !s.config.KeepAssertion {
		return nil, errors.New("websso: Assertion needs KeepAssertion")
	}
	now := s.config.Now()
	session, id, err := s.ownSession(r, now)
	if refusal, ok := errors.AsType[*middleware.Refusal](err); ok && refusal.Code == middleware.CodeUnavailable {
		return nil, err
	} else if err != nil {
		return nil, fmt.Errorf("%w: %s", ErrNoAssertion, err.Error())
	}
	// With a token and a cookie, the guards have judged the token.
	if p, ok := authctx.From(r.Context()); ok && (p.Source != claims.SourceSAML || p.Actor != session.principal.Actor || p.Subject != session.principal.Subject) {
		return nil, fmt.Errorf("%w: its principal is not from its session", ErrNoAssertion)
	}
	note, err := s.note(r.Context(), s.assertionKey(id))
	if err != nil {
		return nil, storeDown(r.Context(), err)
	}
	if note == nil || !now.Before(note.endsAt) {
		return nil, fmt.Errorf("%w: it has expired, or the session began without KeepAssertion", ErrNoAssertion)
	}
	xml, err := s.assertionCipher(cookie.Value(r.Header, s.cookieName)).Open(nil, nil, []byte(note.sealed), nil)
	if err != nil {
		return nil, fmt.Errorf("%w: the stored one is damaged", ErrNoAssertion)
	}
	return xml, nil
}

// The assertion lies in a note of its own, so that no ordinary request reads it.
func (s *SSO) assertionKey(id Key) Key { return s.key("assertion of", id.String()) }

// assertionCipher takes its key from the cookie, which no store has. A copy of the
// store therefore gives no assertion, even if the store encrypts nothing.
func (s *SSO) assertionCipher(cookieValue string) cipher.AEAD {
	key := s.key("assertion key", cookieValue)
	block, _ := aes.NewCipher(key[:])              // the key has 32 bytes
	aead, _ := cipher.NewGCMWithRandomNonce(block) // and the block is AES
	return aead
}

// keepAssertion lists the note as its session is listed, so that whatever ends the
// one removes the other.
func (s *SSO) keepAssertion(x *exchange, cookieValue string, entry Entry, assertion *saml2.Assertion) error {
	party, err := s.party(x.now)
	if err != nil {
		return err
	}
	end := cmp.Or(assertion.Expires(), x.now.Add(defaultLifetime))
	if limit := cmp.Or(entry.Session.endsAt, entry.Session.principal.ExpiresAt); end.After(limit) {
		end = limit
	}
	if entry.TTL = end.Sub(x.now); entry.TTL <= 0 { // it has passed only by the leeway for clocks
		return nil
	}
	sealed := s.assertionCipher(cookieValue).Seal(nil, nil, party.StandAlone(assertion), nil) //nolint:gosec // this AEAD draws its own random nonce
	entry.Session = &Session{isNote: true, sealed: string(sealed), endsAt: end.UTC()}
	return s.config.Store.Put(x.r.Context(), s.assertionKey(s.key("session", cookieValue)), entry)
}

// relistAssertion follows a session that has gained logout keys.
func (s *SSO) relistAssertion(ctx context.Context, id Key, entry Entry, now time.Time) error {
	note, err := s.note(ctx, s.assertionKey(id))
	if note == nil {
		return err
	}
	entry.Session, entry.TTL = note, note.endsAt.Sub(now)
	return s.config.Store.Update(ctx, s.assertionKey(id), entry)
}
