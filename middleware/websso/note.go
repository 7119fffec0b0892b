package websso

import (
	"context"
	"errors"
	"time"
)

// A note is something that we remember beside the sessions. [Store] cannot gain
// a method, so a note is a [Session] without a principal, under a key that no
// cookie leads to. It has no time of expiry, so it could never pass for a login.

func (s *SSO) putNote(ctx context.Context, key Key, note Session, ttl time.Duration) error {
	note.isNote = true
	return s.config.Store.Put(ctx, key, Entry{Session: &note, TTL: ttl})
}

// note returns nil if there is none.
func (s *SSO) note(ctx context.Context, key Key) (*Session, error) {
	note, err := s.config.Store.Get(ctx, key)
	if errors.Is(err, ErrNoSession) {
		return nil, nil
	}
	return note, err
}

// isLogin is true of nil too, which a test of a store may put there.
func (s *Session) isLogin() bool { return s == nil || !s.isNote }
