package websso

import (
	"cmp"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"fmt"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/cookie"
)

// A kept assertion is an auxiliary record of its own, so that ordinary requests do not read it.

// storeAssertion takes the entry of the session, and puts the assertion into the same indexes. A logout
// that removes the session then removes the assertion too.
func (s *sessions) storeAssertion(ctx context.Context, login *newLogin, entry Entry) error {
	end := cmp.Or(login.assertion.Expires(), login.now.Add(cookie.UsualLoginLifetime))
	if limit := cmp.Or(entry.Session.endsAt, entry.Session.principal.ExpiresAt); end.After(limit) {
		end = limit
	}
	// An assertion that has just expired can pass, because we allow for the difference between the clocks.
	if login.assertionXML == nil || !end.After(login.now) {
		return nil
	}
	sealed := s.assertionCipher(login.cookie).Seal(nil, nil, login.assertionXML, nil) //nolint:gosec // this AEAD draws its own random nonce
	entry.Session = assertionRecord(sealed, end)
	entry.TTL = end.Sub(login.now)
	return s.store.Put(ctx, s.assertionKey(login.key), entry)
}

// assertion returns the assertion that is kept for a session's cookie.
func (s *sessions) assertion(ctx context.Context, sessionCookie string, now time.Time) ([]byte, error) {
	record, err := s.findAuxiliary(ctx, s.assertionKey(s.sessionKey(sessionCookie)))
	if err != nil {
		return nil, err
	}
	if record == nil || !now.Before(record.endsAt) {
		return nil, fmt.Errorf("%w: it has expired, its conditions forbid a second use, or the session began without KeepAssertion", ErrNoAssertion)
	}
	xml, err := s.assertionCipher(sessionCookie).Open(nil, nil, []byte(record.sealed), nil)
	if err != nil {
		return nil, fmt.Errorf("%w: the stored one is damaged", ErrNoAssertion)
	}
	if !isReusableAssertion(xml) {
		return nil, fmt.Errorf("%w: its conditions forbid a second use", ErrNoAssertion)
	}
	return xml, nil
}

// assertionCipher derives its key from the session's cookie, which no store has. A copy of the store
// therefore gives no assertion, even if the store encrypts nothing.
func (s *sessions) assertionCipher(sessionCookie string) cipher.AEAD {
	key := s.key(assertionKeyLabel, sessionCookie)
	block, _ := aes.NewCipher(key[:])              // the key has 32 bytes
	aead, _ := cipher.NewGCMWithRandomNonce(block) // and the block is AES
	return aead
}

// reindexAssertion takes the entry of a session that has gone into further indexes, and puts the
// session's assertion into them too.
func (s *sessions) reindexAssertion(ctx context.Context, key Key, entry Entry, now time.Time) error {
	if !s.config.KeepAssertion {
		return nil
	}
	record, err := s.findAuxiliary(ctx, s.assertionKey(key))
	if record == nil {
		return err
	}
	entry.Session = record
	entry.TTL = record.endsAt.Sub(now)
	return s.store.Update(ctx, s.assertionKey(key), entry)
}
