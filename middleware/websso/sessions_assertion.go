package websso

import (
	"cmp"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"fmt"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// keepAssertion lists the note as its session is listed, so that whatever ends the
// one removes the other.
func (s *sessions) keepAssertion(ctx context.Context, c *confirmed, e Entry) error {
	end := cmp.Or(c.Expires(), c.now.Add(defaultLifetime))
	if limit := cmp.Or(e.Session.endsAt, e.Session.principal.ExpiresAt); end.After(limit) {
		end = limit
	}
	if e.TTL = end.Sub(c.now); c.kept == nil || e.TTL <= 0 { // it may have passed only by the leeway for clocks
		return nil
	}
	e.Session = keptAssertion(s.assertionCipher(c.cookie).Seal(nil, nil, c.kept, nil), end) //nolint:gosec // this AEAD draws its own random nonce
	return s.store.Put(ctx, s.assertionKey(c.id), e)
}

// assertion returns the one that is kept for a cookie.
func (s *sessions) assertion(ctx context.Context, cookie string, now time.Time) ([]byte, error) {
	note, err := s.note(ctx, s.assertionKey(s.sessionKey(cookie)))
	if err != nil {
		return nil, err
	}
	if note == nil || !now.Before(note.endsAt) {
		return nil, fmt.Errorf("%w: it has expired, its conditions forbid a second use, or the session began without KeepAssertion", ErrNoAssertion)
	}
	xml, err := s.assertionCipher(cookie).Open(nil, nil, []byte(note.sealed), nil)
	if err != nil {
		return nil, fmt.Errorf("%w: the stored one is damaged", ErrNoAssertion)
	}
	// An earlier release kept an assertion whatever its conditions said.
	if root, err := saml2.Parse(xml); err != nil || !(&saml2.Assertion{Element: root}).Reusable() {
		return nil, fmt.Errorf("%w: its conditions forbid a second use", ErrNoAssertion)
	}
	return xml, nil
}

// assertionCipher takes its key from the cookie, which no store has. A copy of the
// store therefore gives no assertion, even if the store encrypts nothing.
func (s *sessions) assertionCipher(cookieValue string) cipher.AEAD {
	key := s.key("assertion key", cookieValue)
	block, _ := aes.NewCipher(key[:])              // the key has 32 bytes
	aead, _ := cipher.NewGCMWithRandomNonce(block) // and the block is AES
	return aead
}

// relistAssertion follows a session that has gained logout keys.
func (s *sessions) relistAssertion(ctx context.Context, id Key, e Entry, now time.Time) error {
	if !s.config.KeepAssertion {
		return nil
	}
	note, err := s.note(ctx, s.assertionKey(id))
	if note == nil {
		return err
	}
	e.Session, e.TTL = note, note.endsAt.Sub(now)
	return s.store.Update(ctx, s.assertionKey(id), e)
}
