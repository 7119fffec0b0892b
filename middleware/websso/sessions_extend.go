package websso

import (
	"context"
	"time"

	"github.com/upvsauth/upvsauth/middleware"
)

// Under IdleTimeout, activity moves a session's end, up to the limit that SessionLifetime sets.

const (
	writeEvery      = time.Minute      // is how often one session's activity is written
	retryWriteAfter = 10 * time.Second // is the pause after a write that has failed

	maxExtensionWait = 250 * time.Millisecond // is how long a page waits for its extension
)

// canExtend is false at the limit, and for a session that began without IdleTimeout.
func (s *sessions) canExtend(session *Session) bool {
	return s.config.IdleTimeout != 0 && session.principal.ExpiresAt.Before(session.endsAt)
}

// needsExtension reports whether the last activity that was written is a minute old.
func (s *sessions) needsExtension(session *Session, now time.Time) bool {
	return s.canExtend(session) && session.principal.ExpiresAt.Sub(now) <= s.config.IdleTimeout-writeEvery
}

// extended returns a copy of the session with its new end.
func (s *sessions) extended(session *Session, now time.Time) *Session {
	next := *session
	next.principal.ExpiresAt = now.Add(s.config.IdleTimeout).UTC()
	if next.principal.ExpiresAt.After(next.endsAt) {
		next.principal.ExpiresAt = next.endsAt
	}
	return &next
}

// extend writes a later end, unless another request on this instance has just done so. Its results
// are those of rewrite.
//
// The page can do without the write. So if the store is slow, as while its standby is missing, the page
// gets the session as it was, and the write goes on in the background.
func (s *sessions) extend(ctx context.Context, key Key, session *Session, now time.Time) (*Session, error) {
	if !s.throttle.allow(key, now) {
		return session, nil
	}
	next := s.extended(session, now)
	if s.memory != nil { // which never waits
		return s.rewrite(ctx, key, session, next, now, now)
	}
	ctx = withOwnRoute(ctx)
	type result struct {
		session *Session
		err     error
	}
	done := make(chan result, 1)
	go func() {
		defer func() {
			if recover() != nil { // in the user's store. Its value may hold personal data
				s.config.Logger.ErrorContext(ctx, "upvsauth: the store has panicked, so a session keeps its old end")
			}
		}()
		written, err := s.rewrite(ctx, key, session, next, now, now)
		done <- result{written, err}
	}()
	select {
	case r := <-done:
		return r.session, r.err
	case <-time.After(maxExtensionWait):
		return session, nil
	}
}

// extendOnRequest is for a person who has pressed "Stay logged in". It always writes, so that the person
// is not told of a success that another request has yet to bring.
func (s *sessions) extendOnRequest(ctx context.Context, key Key, session *Session, now time.Time) (*Session, error) {
	s.throttle.allow(key, now)
	return s.rewrite(ctx, key, session, s.extended(session, now), now, now)
}

// rewrite replaces the stored session old with next. [Store.Update] creates nothing, so it cannot undo a
// logout. A tombstone that is later than since ends the session.
//
// It returns nil if the session has ended. If the store fails, it returns old together with the error.
func (s *sessions) rewrite(ctx context.Context, key Key, old, next *Session, since, now time.Time) (*Session, error) {
	// Other requests skip their write because of this one, so it goes on if the client hangs up.
	ctx = context.WithoutCancel(ctx)
	switch err := s.store.Update(ctx, key, newEntry(next, next.principal.ExpiresAt.Sub(now), s.currentIndexes(next, since))); {
	case hasEnded(err):
		return nil, middleware.ErrNoCredential
	case err != nil:
		s.throttle.noteFailure(key, now)
		s.config.Logger.WarnContext(ctx, "upvsauth: a session cannot be written, so it keeps its old end", "cause", err)
		return old, storeDown(ctx, err)
	}
	return next, nil
}
