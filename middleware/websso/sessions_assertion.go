package websso

import (
	"cmp"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"fmt"
	"time"
)

// keepAssertion lists the note as its session is listed, so that whatever ends the
// one removes the other.
func (s *sessions) keepAssertion(ctx context.Context, cookie string, entry Entry, xml []byte, end, now time.Time) error {
	if limit := cmp.Or(entry.Session.endsAt, entry.Session.principal.ExpiresAt); end.After(limit) {
		end = limit
	}
	if entry.TTL = end.Sub(now); entry.TTL <= 0 { // it has passed only by the leeway for clocks
		return nil
	}
	entry.Session = keptAssertion(s.assertionCipher(cookie).Seal(nil, nil, xml, nil), end) //nolint:gosec // this AEAD draws its own random nonce
	return s.store.Put(ctx, s.assertionKey(s.sessionKey(cookie)), entry)
}

// assertion returns the one that is kept for a cookie.
func (s *sessions) assertion(ctx context.Context, cookie string, now time.Time) ([]byte, error) {
	note, err := s.note(ctx, s.assertionKey(s.sessionKey(cookie)))
	if err != nil {
		return nil, storeDown(ctx, err)
	}
	if note == nil || !now.Before(note.endsAt) {
		return nil, fmt.Errorf("%w: it has expired, or the session began without KeepAssertion", ErrNoAssertion)
	}
	xml, err := s.assertionCipher(cookie).Open(nil, nil, []byte(note.sealed), nil)
	if err != nil {
		return nil, fmt.Errorf("%w: the stored one is damaged", ErrNoAssertion)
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
func (s *sessions) relistAssertion(ctx context.Context, id Key, entry Entry, now time.Time) error {
	note, err := s.note(ctx, s.assertionKey(id))
	if note == nil {
		return err
	}
	entry.Session, entry.TTL = note, note.endsAt.Sub(now)
	return s.store.Update(ctx, s.assertionKey(id), entry)
}
