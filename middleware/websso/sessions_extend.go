package websso

import (
	"cmp"
	"context"
	"time"

	"github.com/upvsauth/upvsauth/middleware"
)

const (
	writeEvery      = time.Minute      // for one session
	retryWriteAfter = 10 * time.Second // that failed
)

// canExtend is false at the cap, and for a session that began without IdleTimeout.
func (s *sessions) canExtend(session *Session) bool {
	return s.config.IdleTimeout != 0 && session.principal.ExpiresAt.Before(session.endsAt)
}

// due reports whether the last activity that was written down is a minute old.
func (s *sessions) due(session *Session, now time.Time) bool {
	return s.canExtend(session) && session.principal.ExpiresAt.Sub(now) <= s.config.IdleTimeout-writeEvery
}

func (s *sessions) extended(session *Session, now time.Time) *Session {
	next := *session
	if next.principal.ExpiresAt = now.Add(s.config.IdleTimeout).UTC(); next.principal.ExpiresAt.After(next.endsAt) {
		next.principal.ExpiresAt = next.endsAt
	}
	return &next
}

// extend writes a later end, unless another request is doing so. It returns nil
// if the session has just ended, and the old session if the store fails.
func (s *sessions) extend(ctx context.Context, id Key, session *Session, now time.Time) (*Session, error) {
	if !s.writes.claim(id, now) {
		return session, nil
	}
	return s.rewrite(ctx, id, session, s.extended(session, now), now, now)
}

// rewrite replaces a session. [Store.Update] creates nothing, so it cannot undo a logout.
// A key that has been closed after since ends the session.
func (s *sessions) rewrite(ctx context.Context, id Key, old, next *Session, since, now time.Time) (*Session, error) {
	// Other requests rely on this write, so it outlives a client who hangs up.
	ctx = context.WithoutCancel(ctx)
	switch err := s.store.Update(ctx, id, entry(next, next.principal.ExpiresAt.Sub(now), s.relisting(next, since))); {
	case isGone(err):
		return nil, middleware.ErrNoCredential
	case err != nil:
		s.writes.failed(id, now)
		s.config.Logger.WarnContext(ctx, "upvsauth: a session cannot be written, so it keeps its old end", "cause", err)
		return old, storeDown(ctx, err)
	}
	return next, nil
}

// stay is extend for a person who has asked for it, and must not be told that it worked if it has not.
func (s *sessions) stay(ctx context.Context, id Key, session *Session, now time.Time) (*Session, error) {
	s.writes.claim(id, now)
	return s.rewrite(ctx, id, session, s.extended(session, now), now, now)
}

// adopt lists a session that the first release has stored, which EndSessions could
// not find. If that has been called meanwhile, the session ends here.
func (s *sessions) adopt(ctx context.Context, id Key, session *Session, now time.Time) (*Session, error) {
	if s.writes.resting(id, now) {
		return session, nil
	}
	next := *session
	next.issuedAt = cmp.Or(session.principal.AuthTime, time.Unix(0, 0).UTC())
	adopted, err := s.rewrite(ctx, id, session, &next, next.issuedAt, now)
	if adopted == nil {
		return nil, err
	}
	return adopted, nil // a store that cannot write still serves its sessions
}
