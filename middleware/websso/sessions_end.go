package websso

import (
	"context"
	"slices"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/cookie"
)

// logoutPlan lists what one logout ends. It also keeps the progress, so that another attempt goes on
// where a failed one has stopped. sessions_logout.go makes the plans.
type logoutPlan struct {
	indexes []indexToClose
	logins  []idpLogin // whose sessions are deleted

	// keepNames saves the names of the logins first. A long session may have outlived its name's record,
	// and a logout that follows must still find the login.
	keepNames bool

	// skipIDs are session IDs of which OnLogout must not hear: those that it has heard of, and one that
	// a step-up has passed on to its new session.
	skipIDs    []string
	hookFailed bool // OnLogout has not heard of every session
}

// indexToClose is an index whose sessions end, and the tombstone that it gets. For the next ttl, the
// tombstone refuses logins from before at.
type indexToClose struct {
	key        Key
	at         time.Time
	ttl        time.Duration
	sessionIDs []string // that were in it
}

// end carries out a plan. It is the only routine that ends sessions: for our logout, the IdP's logout,
// a login that replaces another, and EndSessions. After an error, call it again with the same plan.
func (s *sessions) end(ctx context.Context, plan *logoutPlan) error {
	// When this attempt is over, OnLogout hears of the sessions that are gone, even if a step has failed.
	var ended []string
	defer func() { s.callOnLogout(ctx, plan, ended) }()

	// 1. Save the logins' names. A store that is full must still log out, so a failure does not count.
	for _, login := range plan.logins {
		if plan.keepNames && login.session != nil {
			_ = s.saveName(ctx, login, cookie.PendingLifetime)
		}
	}

	// 2. Close the indexes, which deletes their sessions. OnLogout needs their IDs, so read those first.
	for ; len(plan.indexes) > 0; plan.indexes = plan.indexes[1:] {
		index := &plan.indexes[0]
		readErr := s.readSessionIDs(ctx, index)
		if readErr != nil {
			readErr = s.readSessionIDs(ctx, index)
		}
		// After two failed reads we go on as a partial logout, because they must not keep a session alive.
		if err := s.store.Logout(ctx, index.key, index.at, index.ttl); err != nil {
			return storeDown(ctx, err)
		}
		if readErr != nil {
			plan.hookFailed = true
			s.config.Logger.WarnContext(ctx, "upvsauth: OnLogout may miss a session, because the store cannot list them", "cause", readErr)
		}
		ended = append(ended, index.sessionIDs...)
	}

	// 3. Delete the logins' sessions. One that seems gone is deleted too, because an earlier deletion
	// may not have reached the store's replica.
	for ; len(plan.logins) > 0; plan.logins = plan.logins[1:] {
		login := plan.logins[0]
		if err := s.delete(ctx, login.key); err != nil {
			return storeDown(ctx, err)
		}
		if login.session != nil {
			ended = append(ended, login.session.principal.SessionID())
		}
	}
	return nil
}

// readSessionIDs notes the IDs of the sessions in an index, if OnLogout is set.
func (s *sessions) readSessionIDs(ctx context.Context, index *indexToClose) error {
	if s.config.OnLogout == nil {
		return nil
	}
	keys, err := s.store.Listed(ctx, index.key)
	if err != nil {
		return err
	}
	for _, key := range keys {
		session, err := s.find(ctx, key, s.config.Now())
		if err != nil {
			return err
		}
		if session != nil {
			index.sessionIDs = append(index.sessionIDs, session.principal.SessionID())
		}
	}
	return nil
}

// callOnLogout tells the hook of ended sessions. Calls that fail are tried again in the background.
func (s *sessions) callOnLogout(ctx context.Context, plan *logoutPlan, ids []string) {
	slices.Sort(ids)
	ids = slices.DeleteFunc(slices.Compact(ids), func(id string) bool { return slices.Contains(plan.skipIDs, id) })
	if s.config.OnLogout == nil || len(ids) == 0 {
		return
	}
	plan.skipIDs = append(plan.skipIDs, ids...)
	calls := &logoutCalls{hook: s.config.OnLogout, waiting: ids}
	if err := s.hookCalls.Try(withOwnRoute(ctx), s.key(ids...), calls.run); err != nil {
		plan.hookFailed = true
		s.config.Logger.WarnContext(ctx, "upvsauth: OnLogout has failed, and is tried again", "cause", err)
	}
}

// delete removes a session, and the assertion that is kept for it.
func (s *sessions) delete(ctx context.Context, key Key) error {
	if s.config.KeepAssertion {
		if err := s.store.Delete(ctx, s.assertionKey(key)); err != nil {
			return err
		}
	}
	return s.store.Delete(ctx, key)
}
