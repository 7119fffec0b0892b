package websso

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/retry"
	"github.com/upvsauth/upvsauth/internal/sso/stored"
	"github.com/upvsauth/upvsauth/middleware"
)

// sessions is the only caller of the store. It owns the keys, the deadlines, the retries and the order
// of the writes. It knows nothing of HTTP requests or cookies' names.
type sessions struct {
	store    storeWithDeadlines
	config   *Config
	throttle writeThrottle

	// memory is the store again, if that is a MemoryStore on our own clock. A read then needs no
	// deadline, and no second look at the clock.
	memory *MemoryStore

	// These retry what has failed. Anyone can post a logout, so those have a queue of their own, and
	// cannot fill the queue of the IdP's signed requests.
	ownLogouts, idpLogouts, hookCalls *retry.Queue
}

// newSessions takes a config whose Now is still nil if the user has set none.
func newSessions(config *Config) *sessions {
	gaveUp := func(err error) {
		config.Logger.Error("upvsauth: gave up a logout, so its session may live on", "cause", err)
	}
	s := &sessions{config: config, ownLogouts: retry.New(gaveUp), idpLogouts: retry.New(gaveUp)}
	s.store = storeWithDeadlines{config.Store, s.indexesOf, new(stored.ReadDeadlines)}
	s.hookCalls = retry.New(func(err error) { config.Logger.Error("upvsauth: gave up calling OnLogout", "cause", err) })
	if config.Store == nil {
		s.memory = &MemoryStore{Now: config.Now}
		s.store.store = s.memory
	} else if m, ok := config.Store.(*MemoryStore); ok && m != nil && m.Now == nil && config.Now == nil {
		s.memory = m
	}
	return s
}

func (s *sessions) close() {
	s.ownLogouts.Close()
	s.idpLogouts.Close()
	s.hookCalls.Close()
}

func (s *sessions) ready(ctx context.Context) error { return s.store.Ready(ctx) }

// find returns the live session under key, or nil. The session may be from another IdP than today's.
func (s *sessions) find(ctx context.Context, key Key, now time.Time) (session *Session, err error) {
	if s.memory != nil {
		session, err = s.memory.get(key, now)
	} else {
		session, err = s.store.Get(ctx, key)
	}
	switch {
	case err == nil && session != nil && now.Before(session.principal.ExpiresAt):
		return s.withSessionID(key, session), nil
	case err != nil && !errors.Is(err, ErrNoSession):
		return nil, storeDown(ctx, err)
	case errors.Is(err, stored.ErrUnreadable):
		s.config.Logger.WarnContext(ctx, "upvsauth: a stored session cannot be read, and counts as ended", "cause", err)
	case errors.Is(err, stored.ErrNotIndexed):
		s.config.Logger.WarnContext(ctx, "upvsauth: the store has lost data, so a session counts as ended", "cause", err)
	}
	return nil, nil
}

// findAuxiliary returns the auxiliary record under key, or nil.
func (s *sessions) findAuxiliary(ctx context.Context, key Key) (*Session, error) {
	record, err := s.store.Get(ctx, key)
	if errors.Is(err, ErrNoSession) {
		return nil, nil
	}
	if err != nil {
		return nil, storeDown(ctx, err)
	}
	return record, nil
}

// indexEntries is some of the indexes into which a session goes, and the time of its login. A logout
// tombstone on one of them refuses the session if the logout is later than that time.
//
// The IdP's logouts are dated by the IdP's clock, and ours by our own. A session therefore has two such
// groups, and only times from one clock are compared.
type indexEntries struct {
	indexes []Key
	since   time.Time
}

// newEntry puts record into the indexes of all groups. An [Entry] has only one time, so it gets the
// latest, and the write fails only for a logout that is later than all of them. checkTombstones
// then checks the groups with earlier times.
func newEntry(record *Session, ttl time.Duration, groups ...indexEntries) Entry {
	entry := Entry{Session: record, TTL: ttl}
	for _, group := range groups {
		entry.LogoutKeys = append(entry.LogoutKeys, group.indexes...)
		entry.Issued = later(entry.Issued, group.since)
	}
	return entry
}

// checkTombstones follows the write of an entry from newEntry. It writes the record again for each group
// with an earlier time, and the store removes the record if a tombstone refuses it. A logout that comes
// afterwards finds the session in the index.
func (s *sessions) checkTombstones(ctx context.Context, key Key, written Entry, groups ...indexEntries) error {
	for _, group := range groups {
		if !group.since.Before(written.Issued) {
			continue
		}
		if err := s.store.Update(ctx, key, newEntry(written.Session, written.TTL, group)); err != nil {
			return err
		}
	}
	return nil
}

// currentIndexes is for a session that is written again. Its indexes must last as long as it does.
func (s *sessions) currentIndexes(session *Session, since time.Time) indexEntries {
	return indexEntries{s.indexesOf(session), later(session.issuedAt, since)}
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// hasEnded reports whether the store has refused a write because the session is gone or logged out.
func hasEnded(err error) bool { return errors.Is(err, ErrNoSession) || errors.Is(err, ErrLoggedOut) }

// storeDown turns a store's error into 503. If the client has hung up, the cause is that and not the
// store's own error, so that the log reports no outage.
func storeDown(ctx context.Context, err error) error {
	if errors.Is(ctx.Err(), context.Canceled) {
		err = ctx.Err()
	}
	return refuse(middleware.CodeUnavailable, fmt.Errorf("the store: %w", err))
}
