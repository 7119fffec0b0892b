package websso

import (
	"context"
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/middleware"
)

const (
	writeEvery      = time.Minute      // for one session
	retryWriteAfter = 10 * time.Second // that failed
)

// canExtend is false at the cap, and for a session that began without IdleTimeout.
func (s *SSO) canExtend(session *Session) bool {
	return s.config.IdleTimeout != 0 && session.principal.ExpiresAt.Before(session.endsAt)
}

// due reports whether the last activity that was written down is a minute old.
func (s *SSO) due(session *Session, now time.Time) bool {
	return s.canExtend(session) && session.principal.ExpiresAt.Sub(now) <= s.config.IdleTimeout-writeEvery
}

func (s *SSO) extended(session *Session, now time.Time) *Session {
	next := *session
	if next.principal.ExpiresAt = now.Add(s.config.IdleTimeout).UTC(); next.principal.ExpiresAt.After(next.endsAt) {
		next.principal.ExpiresAt = next.endsAt
	}
	return &next
}

// extend writes a later end, unless another request is doing so. It returns nil
// if the session has just ended, and the old session if the store fails.
func (s *SSO) extend(ctx context.Context, id Key, session *Session, now time.Time) (*Session, error) {
	if !s.writes.claim(id, now) {
		return session, nil
	}
	return s.rewrite(ctx, id, session, s.extended(session, now), now)
}

// rewrite replaces a session. [Store.Update] creates nothing, so it cannot undo a logout.
func (s *SSO) rewrite(ctx context.Context, id Key, old, next *Session, now time.Time) (*Session, error) {
	// Other requests rely on this write, so it outlives a client who hangs up.
	ctx = context.WithoutCancel(ctx)
	switch err := s.config.Store.Update(ctx, id, s.entry(next, now)); {
	case isGone(err):
		return nil, middleware.ErrNoCredential
	case err != nil:
		s.writes.failed(id, now)
		s.config.Logger.Warn("upvsauth: a session cannot be written, so it keeps its old end", "cause", err)
		return old, storeDown(ctx, err)
	}
	return next, nil
}

// writeLog keeps the requests of one page from all writing the same extension.
// It remembers a session for two minutes at most.
type writeLog struct {
	mu           sync.Mutex
	since        time.Time
	fresh, older map[Key]time.Time // when each may be written next
}

func (l *writeLog) claim(id Key, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.waits(id, now) {
		return false
	}
	l.set(id, now, writeEvery)
	return true
}

func (l *writeLog) resting(id Key, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.waits(id, now)
}

func (l *writeLog) failed(id Key, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.set(id, now, retryWriteAfter)
}

func (l *writeLog) waits(id Key, now time.Time) bool {
	next, ok := l.fresh[id]
	if !ok {
		next = l.older[id]
	}
	return now.Before(next)
}

func (l *writeLog) set(id Key, now time.Time, pause time.Duration) {
	if l.fresh == nil || now.Sub(l.since).Abs() >= writeEvery {
		l.since, l.fresh, l.older = now, map[Key]time.Time{}, l.fresh
	}
	l.fresh[id] = now.Add(pause)
}
